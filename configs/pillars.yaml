# E. coli in an array of pillars, in µm and s. Cells slide round each pillar that they meet.
model:
  states:
    - name: run
      speed: 14.2
      duration: {law: exponential, mean: 0.86}
      turn: {law: von_mises, kappa: 0.8}
    - name: tumble
      duration: {law: exponential, mean: 0.14}
  medium: {layout: square, spacing: 30, radius: 11, rule: slide}
walkers: 1e5
seed: 1
times: {first: 0.1, last: 200, count: 16}
observables:
  x_histogram: false
  xy_histogram: {fold: true}
  trajectories: {count: 6, times: {first: 0, last: 30, count: 301, spacing: linear}}
