# A Brownian searcher that starts again now and then. The target is found soonest at a rate of 2.54.
#   rtpsim optimize best_resets.yaml --minimize exit_time --over reset.rate=0.3:15
model:
  dimensions: 1
  states: [{diffusivity: 1}]
  walls: {shape: plane, point: [1], normal: [-1], rule: absorb}
  reset: {rate: 1}
walkers: 2e5
seed: 1
times: {first: 0.1, last: 100, count: 32}
observables: {x_histogram: false}
