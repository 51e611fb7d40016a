# Escape from a disk: how long does a walker take to reach the rim?
model:
  states:
    - {name: run, speed: 1, duration: {law: exponential, rate: 1}}
  walls:
    - {shape: sphere, centre: [0, 0], radius: 5, keep: inside, rule: absorb}
walkers: 1e6
seed: 1
times: {first: 1, last: 250, count: 48}
observables:
  x_histogram: false
  trajectories: {count: 6, times: {first: 0, last: 60, count: 121, spacing: linear}}
