# Two states: fast and persistent, where the exponent peaks at 2.81.
model:
  states:
    - name: active
      speed: 25
      duration: {law: exponential, rate: 0.1}
      turn: {law: wrapped_cauchy, kappa: 0.99}
    - name: passive
      diffusivity: 0.1
      duration: {law: exponential, rate: 0.01}
  start: passive
seed: 1
walkers: 2e5
times: {first: 0.01, last: 1e5, count: 64}
observables: {x_histogram: false}
sweep:
  start: [active, passive, stationary]
