# Gamma rests of shape λ: the MSD starts as t^(2 + λ).
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 0.5}
      turn: {law: wrapped_cauchy, kappa: 0}
    - name: passive
      diffusivity: 0
      duration: {law: gamma, shape: 1, rate: 0.1}
  start: passive
rare: first_sojourn   # with shape 5, one walker in 1e12 has moved by the first time
seed: 1
walkers: 2e6
times: {first: 0.1, last: 1000, count: 64}
observables: {x_histogram: false}
sweep:
  states.passive.duration.shape: [0.5, 1, 3, 5]
