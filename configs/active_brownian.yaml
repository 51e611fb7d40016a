# An active Brownian particle: one state, no tumbles, and a heading that diffuses.
model:
  states:
    - {name: active, speed: 1, rotational_diffusivity: 0.01}
walkers: 2e5
seed: 1
times: {first: 1, last: 1e4, count: 64}
observables:
  x_histogram: {times: [30, 300, 1e4]}
