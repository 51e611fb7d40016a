# Swimmers that divide, and die of crowding, spread as a front whose speed is near 2√(D b).
# R. A. Fisher, Ann. Eugenics 7, 355 (1937).
model:
  parameters: {b: 0.2, capacity: 25}
  period: [80, 80]
  position: {box: [[38, 42], [38, 42]]}
  population: 400
  densities:
    rho: {of: 1/capacity, width: 1}
  states:
    - {speed: 1, duration: {law: exponential, rate: 1}, divide: b, die: b*rho}
walkers: 400
seed: 1
times: [15, 35, 55, 75]
