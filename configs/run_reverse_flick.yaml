# Run, reverse, flick, as Vibrio alginolyticus swims; in µm and s.
model:
  states:
    - name: forward
      speed: 45
      duration: {law: exponential, rate: 2}
      turn: {law: discrete, angles: [90 deg, -90 deg]}
    - name: backward
      speed: 45
      duration: {law: exponential, rate: 3}
      turn: {law: discrete, angles: [180 deg]}
walkers: 1e6
seed: 1
times: {first: 0.01, last: 30, count: 64}
observables:
  velocity_autocorrelation: {times: {first: 0, last: 2, count: 41, spacing: linear}}
