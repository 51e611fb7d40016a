# E. coli climbing a gradient, in µm and s: it tumbles less while the last second has brought more attractant.
model:
  states:
    - name: run
      speed: 14.2
      duration: {law: exponential, mean: 0.86}
      turn: {law: von_mises, kappa: 0.8}
      taxis: {law: brown_berg, gain: 30, memory: 1}
    - name: tumble
      duration: {law: exponential, mean: 0.14}
  attractant: {law: linear, gradient: [0.001, 0]}
walkers: 1e5
seed: 1
times: {first: 2, last: 60, count: 30, spacing: linear}
observables:
  x_histogram: {times: [10, 60], edges: {first: -300, last: 480, count: 66, spacing: linear}}
  trajectories: {count: 8, times: {first: 0, last: 60, count: 121, spacing: linear}}
