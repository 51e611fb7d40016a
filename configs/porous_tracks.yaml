# Cells that never rest, filmed among obstacles that stop them. Their tracks look like those of runs and rests.
model:
  states:
    - {name: run, speed: 20, duration: {law: exponential, mean: 1}}
  medium: {layout: random, radius: 10, porosity: 0.6, rule: stop}
walkers: 2e4
seed: 1
times: {first: 0.1, last: 20, count: 12}
observables:
  x_histogram: false
  trajectories: {count: 200, times: {first: 0, last: 20, count: 401, spacing: linear}}
