# Wild-type E. coli in three dimensions, in µm and s, after Berg and Brown (Nature 239, 500).
model:
  dimensions: 3
  speed_spread: 0.24                        # 3.4 µm/s from cell to cell
  states:
    - name: run
      speed: 14.2
      rotational_diffusivity: 0.06
      duration: {law: exponential, mean: 0.86}
      turn: {law: fisher, kappa: 1.2}       # a mean cosine of 0.37, which is cos 68°
    - name: tumble
      duration: {law: exponential, mean: 0.14}
walkers: 2e5
seed: 1
times: {first: 0.01, last: 100, count: 64}
observables:
  x_histogram: false                        # it has no theory with a spread of speeds
  scattering: {times: [0.1, 0.3, 1, 3], wavenumbers: [0.1, 0.3]}
  trajectories: {count: 300, times: {first: 0, last: 10, count: 201, spacing: linear}}
