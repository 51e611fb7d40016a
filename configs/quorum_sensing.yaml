# Swimmers that slow down in a crowd separate into a dense phase and a dilute one, with no attraction.
# J. Tailleur and M. E. Cates, Phys. Rev. Lett. 100, 218103 (2008).
model:
  parameters: {N: 1e5, L: 48}
  period: [L, L]
  position: uniform
  population: N
  densities:
    rho: {of: L^2/N, width: 0.6}
  states:
    - {speed: 0.2 + 0.8/(1 + rho^6), duration: {law: exponential, rate: 1}}
walkers: 1e5
seed: 1
times: [10, 40, 120, 400]
observables:
  averages: {seen: rho}
