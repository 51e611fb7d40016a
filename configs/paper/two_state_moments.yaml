# Two states: MSD and exponent from each start.
model:
  states:
    - name: active
      speed: 5
      duration: {law: exponential, rate: 0.1}
      turn: {law: wrapped_cauchy, kappa: 0}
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
  states.active.turn:
    - {law: cardioid, kappa: -0.5}
    - {law: cardioid, kappa: 0}
    - {law: cardioid, kappa: 0.5}
    - {law: wrapped_cauchy, kappa: 0.9}
