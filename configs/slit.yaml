# Swimmers gather at the walls of a slit, since they push on until they tumble.
model:
  states:
    - {name: run, speed: 1, duration: {law: exponential, rate: 0.5}}
  walls:
    - {shape: plane, point: [-1, 0], normal: [1, 0], rule: slide}
    - {shape: plane, point: [1, 0], normal: [-1, 0], rule: slide}
walkers: 1e6
seed: 1
times: {first: 0.5, last: 30, count: 32}
observables:
  x_histogram: {times: [30], bins: 48}
  xy_histogram: {times: [3], x_edges: {first: -1.05, last: 1.05, count: 22, spacing: linear}}
