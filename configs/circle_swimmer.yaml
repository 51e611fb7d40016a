# A swimmer near glass, which circles clockwise between its tumbles.
model:
  states:
    - name: run
      speed: 20
      angular_speed: -2                     # radians in a unit of time, so the radius is 10
      duration: {law: exponential, mean: 4}
      turn: {law: wrapped_cauchy, kappa: 0.5}
walkers: 2e5
seed: 1
times: {first: 0.03, last: 100, count: 64}
observables:
  x_histogram: {times: [3, 100]}
  trajectories: {count: 5, times: {first: 0, last: 20, count: 201, spacing: linear}}
