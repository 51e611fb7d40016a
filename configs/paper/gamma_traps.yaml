# Gamma rests in which the walker diffuses.
model:
  states:
    - name: active
      speed: 5
      duration: {law: exponential, rate: 0.5}
      turn: {law: wrapped_cauchy, kappa: 0}
    - name: passive
      diffusivity: 0.1
      duration: {law: gamma, shape: 1, rate: 0.1}
  start: passive
seed: 1
walkers: 2e6
times: {first: 0.1, last: 1000, count: 64}
observables: {x_histogram: false}
sweep:
  states.passive.duration.shape: [0.5, 1, 3, 5]
