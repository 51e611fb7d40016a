# Swimming rods leave the centre of a channel's flow: where the shear is high, it aligns them and they cannot cross.
model:
  states:
    - name: run
      speed: 1
      rotational_diffusivity: 0.2
      aspect_ratio: 10
      duration: {law: exponential, rate: 1}
  drift: {law: poiseuille, peak: 5, half_width: 1}
  walls:
    - {shape: plane, point: [0, -1], normal: [0, 1], rule: reflect}
    - {shape: plane, point: [0, 1], normal: [0, -1], rule: reflect}
  position: uniform
walkers: 1e5
seed: 1
times: {first: 1, last: 10, count: 10, spacing: linear}
observables:
  x_histogram: false
  xy_histogram:
    x_edges: [-10, 65]
    y_edges: {first: -1, last: 1, count: 21, spacing: linear}
