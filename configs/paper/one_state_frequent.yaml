# One state: frequent small turns, with the same MSD as rare uniform ones.
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 0.1}
      turn: {law: wrapped_cauchy, kappa: 0.9}
seed: 1
walkers: 1e5
times: {first: 1, last: 1e5, count: 64}
observables: {x_histogram: false}
