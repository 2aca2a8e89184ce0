# @package _global_
# A simulated laboratory test, in mm and MPa: a crack between a titanium sheet and a glass-fibre lamina.
# The inversion is told only the titanium's constants. It fits the boundary, and finds the rest.
task: invert
domain:
  center: [42.5, 18.0]
  radius: 15
  span_deg: [-180, 180]
load:
  boundary: measured
  # Rigid motion, then opening and sliding of the crack, then a stretch along it.
  synthetic_boundary:
    - 0.08 - 0.002*r*sin(phi) + sqrt(r)*(0.004*cos(phi/2)*(2 - cos(phi)) + 0.002*sin(phi/2)*(4 + cos(phi))) + 0.001*r*cos(phi)
    - -0.05 + 0.002*r*cos(phi) + sqrt(r)*(0.006*sin(phi/2)*(2 - cos(phi)) - 0.002*cos(phi/2)*cos(phi))
material:
  phases:
    - {from_deg: -180, to_deg: 0, E1: 45000, E2: 13000, G12: 5500, nu12: 0.29, angle_deg: -25}
    - {from_deg: 0, to_deg: 180, E: 110000, nu: 0.34}
  known:
    - {at_deg: 90, E: 110000, nu: 0.34}
  unit: MPa
data:
  unit: ${synthetic:mm,null}
  exclude_faces: 0.4
noise:
  level: ${synthetic:0.002,0.0}
  kind: gaussian
  outliers: ${synthetic:0.01,0.0}
