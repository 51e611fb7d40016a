# How often does a walker get almost as far as it could? The density of x, down to one part in 1e28.
model:
  states:
    - {name: run, speed: 1, duration: {law: exponential, rate: 1}}
rare: x
walkers: 1e6
seed: 1
times: [100]
observables:
  x_histogram: {range: 100, bins: 50}
