# The time to find a target of radius a in the middle of a disc, with runs that last tau on average.
#   rtpsim plot search_map.h5 --against a,tau
model:
  parameters: {a: 0.1, tau: 1}
  states: [{speed: 1, duration: {law: exponential, mean: tau}}]
  position: uniform
  walls:
    - {shape: sphere, centre: [0, 0], radius: 1, rule: reflect}
    - {shape: sphere, centre: [0, 0], radius: a, keep: outside, rule: absorb}
walkers: 2e4
seed: 1
times: [100/a, 1000/a]
observables: {x_histogram: false}
sweep:
  parameters.a: {first: 0.03, last: 0.5, count: 12}
  parameters.tau: {first: 0.03, last: 10, count: 16}
