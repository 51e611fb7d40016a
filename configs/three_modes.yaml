# A swimmer with three modes: it pushes, and then either pulls or wraps its flagella round its body.
model:
  dimensions: 3
  states:
    - name: push
      speed: 25
      duration: {law: exponential, mean: 1}
      turn: {law: fisher, kappa: 2}
      next: {pull: 1, wrap: 3}
    - name: pull
      speed: 25
      duration: {law: exponential, mean: 0.3}
      turn: {law: discrete, angles: [180 deg]}
      next: push
    - name: wrap
      speed: 12
      duration: {law: gamma, shape: 2, mean: 0.8}
      turn: {law: discrete, angles: [180 deg]}
      next: {push: 4, wrap: 1}
walkers: 2e5
seed: 1
times: {first: 0.01, last: 100, count: 48}
observables:
  x_histogram: {times: [3, 100]}
  occupancy: true
