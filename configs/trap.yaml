# A walker in a harmonic trap stalls at the radius speed / rate, and gathers there if it tumbles slowly.
model:
  states:
    - {name: run, speed: 1, duration: {law: exponential, rate: 0.5}}
  drift: {law: harmonic, rate: 1}
walkers: 1e6
seed: 1
times: {first: 0.03, last: 20, count: 32}
observables:
  x_histogram: false
  radial_histogram: {times: [20]}
  xy_histogram: true
