# Cells eat an attractant, and follow the edge of what is left along a channel, as a band.
# J. Adler, Science 153, 708 (1966); E. F. Keller and L. A. Segel, J. Theor. Biol. 30, 235 (1971).
model:
  dimensions: 1
  parameters: {N: 2e4}
  walls:
    - {shape: plane, point: [0], normal: [1], rule: reflect}
    - {shape: plane, point: [100], normal: [-1], rule: reflect}
  position: {box: [[0, 3]]}
  population: N
  densities:
    rho: {of: 10/N, width: 0.4}
  chemicals:
    food: {start: 1, diffusivity: 0.05, change: -0.04*rho*food/(food + 0.05)}
  attractant: {law: formula, concentration: log(food + 0.005)}
  states:
    - speed: 1
      duration: {law: exponential, rate: 2}
      taxis: {law: instant, gain: 2}
walkers: 2e4
seed: 1
times: {first: 2, last: 240, count: 120, spacing: linear}
