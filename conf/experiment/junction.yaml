# @package _global_
# The paper's Example 4.2: four quadrants whose stiffnesses stand as 10 : 5 : 1 : 5.
task: forward
domain:
  radius: sqrt(2 + cos(5*phi))
load:
  boundary: [1, 1]
  synthetic_boundary: [1, 1]
  body_force: [1, 1]
material:
  phases:
    - {from_deg: 0, to_deg: 90, a11: 40, a22: 30, a33: 10, a12: 20, a13: 2, a23: 1}
    - {from_deg: 90, to_deg: 180, a11: 20, a22: 15, a33: 5, a12: 10, a13: 1, a23: 0.5}
    - {from_deg: 180, to_deg: 270, a11: 4, a22: 3, a33: 1, a12: 2, a13: 0.2, a23: 0.1}
    - {from_deg: 270, to_deg: 360, a11: 20, a22: 15, a33: 5, a12: 10, a13: 1, a23: 0.5}
