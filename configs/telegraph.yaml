# The telegraph process: a walker on a line that reverses at rate 1.
model:
  dimensions: 1
  states:
    - name: run
      speed: 1
      duration: {law: exponential, rate: 1}
      turn: {law: discrete, angles: [180 deg]}   # `uniform` would flip at half of that rate
walkers: 1e6
seed: 1
times: {first: 0.01, last: 100, count: 32}
observables:
  x_histogram: {times: [1, 3, 10], bins: 48}
