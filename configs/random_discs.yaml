# Among random discs, runs of a middling length spread cells fastest: short ones get nowhere, and long ones get stuck.
model:
  states:
    - {name: run, speed: 1, duration: {law: exponential, mean: 5}}
  medium: {layout: random, radius: 1, density: 0.16, rule: slide}
walkers: 2e4
seed: 1
times: {first: 1, last: 2000, count: 12}
observables:
  x_histogram: false
  trajectories: {count: 1, times: {first: 0, last: 150, count: 601, spacing: linear}}
sweep:
  states.run.duration.mean: [0.5, 1.5, 5, 15, 50, 150]
