# Wild-type E. coli in µm and s, after Berg and Brown (Nature 239, 500), laid flat in the plane.
model:
  states:
    - name: run
      speed: 14.2
      rotational_diffusivity: 0.06
      duration: {law: exponential, mean: 0.86}
      turn: {law: von_mises, kappa: 0.8}    # a mean cosine of 0.37, which is cos 68°
    - name: tumble
      duration: {law: exponential, mean: 0.14}
walkers: 2e5
seed: 1
times: {first: 0.01, last: 100, count: 64}
observables:
  velocity_autocorrelation: {times: {first: 0, last: 6, count: 31, spacing: linear}}
  # Ten seconds at 20 frames a second, as a microscope would film them.
  trajectories: {count: 300, times: {first: 0, last: 10, count: 201, spacing: linear}}
