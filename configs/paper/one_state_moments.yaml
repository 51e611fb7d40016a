# One state: MSD, non-Gaussianity and orientation moments for several turn laws.
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 0.01}
      turn: {law: cardioid, kappa: 0}
seed: 1
walkers: 5e5
times: {first: 1, last: 1e5, count: 64}
observables: {x_histogram: false}
sweep:
  states.active.turn:
    - {law: cardioid, kappa: -0.5}
    - {law: cardioid, kappa: 0}
    - {law: cardioid, kappa: 0.5}
    - {law: wrapped_cauchy, kappa: 0.9}
    - {law: wrapped_cauchy, kappa: 0.5}
