# A search on a line, which starts again now and then. A middling rate of resets finds the target soonest.
model:
  dimensions: 1
  states:
    - {name: run, speed: 1, duration: {law: exponential, rate: 2}}
  position: [1]
  walls:
    - {shape: plane, point: [0], normal: [1], rule: absorb}
  reset: {rate: 0.5}
walkers: 2e5
seed: 1
times: {first: 1.1, last: 400, count: 32}
observables: {x_histogram: false, mean_position: false}
sweep: {model.reset.rate: [0.05, 0.5, 1.5]}
