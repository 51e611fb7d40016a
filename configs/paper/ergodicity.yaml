# Two states: ETAMSD against the length of the measurement, from each start.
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
walkers: 5e4
times: [10]
observables:
  x_histogram: false
  etamsd: {interval: 1, lags: [1, 10], windows: {first: 2, last: 5000, count: 24}}
sweep:
  start: [active, passive, stationary]
