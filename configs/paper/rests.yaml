# Runs with rests: the exponent starts at 3 from a passive start.
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 1}
      turn: {law: wrapped_cauchy, kappa: 0}
    - name: passive
      diffusivity: 0
      duration: {law: exponential, rate: 0.1}
  start: passive
seed: 1
walkers: 1e5
times: {first: 0.01, last: 1e4, count: 64}
observables: {x_histogram: false}
sweep:
  start: [active, passive, stationary]
  states.active.speed: [1, 2]
  states.active.turn.kappa: [0, 0.75, 0.99]
