# @package _global_
# Two simulated plain strips of one lamina, in mm, N and MPa. Neither determines it, but together they do.
task: invert
specimen:
  outline: {rectangle: [-12, -75, 12, 75]}
  window: {rectangle: [-14, -25, 14, 25]}
  thickness: 2.5
load:
  force: 4000
  section: [[-12, 0], [12, 0]]
  edges:
    - {"on": [[-12, -75], [12, -75]], traction: [0, -1]}
    - {"on": [[-12, 75], [12, 75]], traction: [0, 1]}
coupons:
  - {name: along, angle_deg: 90}
  - {name: oblique, angle_deg: 35}
material:
  phases:
    - {name: base, E1: 45000, E2: 13000, G12: 5500, nu12: 0.29}
  known:
    - {angle_deg: 0}
  symmetry: orthotropic
  unit: MPa
data:
  unit: mm
  points: 4000
  camera: fixed
noise:
  std: 0.0003
  kind: gaussian
