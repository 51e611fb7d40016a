# Two states: P(x, t) at t = 1 from each start.
model:
  states:
    - name: active
      speed: 2
      duration: {law: exponential, rate: 0.01}
      turn: {law: wrapped_cauchy, kappa: 0}
    - name: passive
      diffusivity: 10
      duration: {law: exponential, rate: 0.01}
  start: passive
seed: 1
walkers: 1e6
times: [1]
observables:
  x_histogram: {bins: 128, range: 12}
sweep:
  start: [active, passive, stationary]
