# One state: P(x, t) for cardioid turns at the rate of the paper's appendix.
model:
  states:
    - name: active
      speed: 1
      duration: {law: exponential, rate: 0.1}
      turn: {law: cardioid, kappa: 0.5}
seed: 1
walkers: 1e6
times: [10, 20, 40, 70, 100]
observables:
  x_histogram: {times: [10, 20, 40, 70, 100]}
