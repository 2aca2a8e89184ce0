# @package _global_
# The paper's Example 4.3: three phases in a rounded square, under a radial body force.
task: invert
domain:
  radius: (cos(phi)**4 + sin(phi)**4)**-0.5
load:
  boundary: [1, 1]
  synthetic_boundary: [1, 1]
  body_force: [cos(phi), sin(phi)]
material:
  phases:
    - {from_deg: 0, to_deg: 135, a11: 6, a22: 5, a33: 4, a12: 1, a13: 1, a23: 1}
    - {from_deg: 135, to_deg: 225, a11: 5, a22: 4, a33: 3, a12: 1, a13: 1, a23: 1}
    - {from_deg: 225, to_deg: 360, a11: 4, a22: 3, a33: 2, a12: 1, a13: 1, a23: 1}
  sectors: 64
  initial: {a11: 5, a22: 4, a33: 3, a12: 1, a13: 1, a23: 1}
solver:
  backend: eig
