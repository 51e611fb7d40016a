# Runs with rests: the walkers that have escaped make the t³ law.
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 0.5}
      turn: {law: wrapped_cauchy, kappa: 0}
    - name: passive
      diffusivity: 0
      duration: {law: exponential, rate: 0.1}
  start: passive
seed: 1
walkers: 4e6
times: {first: 0.03, last: 1000, count: 64}
observables: {x_histogram: false, msd_by_state: true}
