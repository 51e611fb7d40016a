# Walkers that start trapped spread faster than ballistically for a while: the exponent peaks near 2.46.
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
times: {first: 0.01, last: 1e4, count: 64, spacing: log}
