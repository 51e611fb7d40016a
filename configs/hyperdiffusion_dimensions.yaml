# The same trapped start on a line, in the plane and in space.
model:
  states:
    - name: active
      speed: 5
      duration: {law: exponential, rate: 0.1}
      turn: {law: wrapped_cauchy, kappa: 0.9}
    - name: passive
      diffusivity: 0.1
      duration: {law: exponential, rate: 0.01}
  start: passive
walkers: 1e6
seed: 7
times: {first: 0.01, last: 1e4, count: 48}
observables: {x_histogram: false}
sweep: {model.dimensions: [1, 2, 3]}
