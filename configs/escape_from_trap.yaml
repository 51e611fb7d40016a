# A walker that reverses often must run against a trap to leave it. That takes 2.4e6 on average; 8 is simulated.
model:
  dimensions: 1
  states:
    - {name: run, speed: 1, duration: {law: exponential, rate: 15}, turn: {law: discrete, angles: [180 deg]}}
  drift: {law: harmonic, rate: 1}
  walls:
    - {shape: plane, point: [-0.8], normal: [1], rule: absorb}
    - {shape: plane, point: [0.8], normal: [-1], rule: absorb}
rare: x
walkers: 1e6
seed: 1
times: {first: 1, last: 8, count: 8, spacing: linear}
