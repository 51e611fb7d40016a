# One state: P(x, t) from the arcsine law to a Gaussian.
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 0.01}
      turn: {law: cardioid, kappa: 0}
seed: 1
walkers: 1e6
times: [1, 100, 200, 1000, 1e4]
observables:
  x_histogram: {times: [1, 100, 200, 1000, 1e4]}
sweep:
  states.active.turn.kappa: [-0.5, 0, 0.5]
