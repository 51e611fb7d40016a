# Two states: the Gaussian P(x, t) at t = 1e6.
model:
  states:
    - name: active
      speed: 2
      duration: {law: exponential, rate: 0.01}
      turn: {law: wrapped_cauchy, kappa: 0}
    - name: passive
      diffusivity: 10
      duration: {law: exponential, rate: 0.01}
  start: stationary
seed: 1
walkers: 2e4
times: [1e6]
observables:
  x_histogram: {bins: 128}
sweep:
  states.active.turn:
    - {law: cardioid, kappa: -0.5}
    - {law: cardioid, kappa: 0}
    - {law: cardioid, kappa: 0.5}
    - {law: wrapped_cauchy, kappa: 0.9}
