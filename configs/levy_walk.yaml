# A Lévy walk: flights with a tail of exponent 1.5 make the MSD grow as t^1.5 at long times.
model:
  states:
    - name: flight
      speed: 1
      duration: {law: power_law, exponent: 1.5, scale: 1}
  start: flight
walkers: 1e6
seed: 1
times: {first: 0.1, last: 1000, count: 32}
observables:
  etamsd: {interval: 10, lags: [10, 100], windows: {first: 100, last: 1000, count: 6}, spread: true, curves: 10}
