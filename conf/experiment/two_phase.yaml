# @package _global_
# The paper's Example 4.4: two anisotropic halves of a three-lobed body.
task: invert
domain:
  radius: sqrt(2 + cos(3*phi))
load:
  boundary: [1, 1]
  synthetic_boundary: [1, 1]
  body_force: [1, 1]
material:
  phases:
    - {from_deg: 0, to_deg: 180, a11: 8, a22: 6, a33: 4, a12: 1, a13: 1, a23: 1}
    - {from_deg: 180, to_deg: 360, a11: 4, a22: 3, a33: 2, a12: 1, a13: 0.5, a23: 0.5}
  sectors: 16
  initial: {a11: 6, a22: 4.5, a33: 3, a12: 0.75, a13: 0.75, a23: 0.75}
solver:
  backend: eig
