# @package _global_
# What an open-hole strip of a glass-fibre lamina would determine, before it is cut. In mm, N and MPa.
# Sweep specimen.angle_deg, the direction of the fibres, or specimen.holes.0.radius.
task: plan
specimen:
  outline: {rectangle: [-18, -75, 18, 75]}
  holes:
    - {center: [0, 0], radius: 4}
  window: {rectangle: [-20, -27, 20, 27]}
  thickness: 2.5
  angle_deg: 65
load:
  force: 6000
  section: [[-18, 18], [18, 18]]
  edges:
    - {"on": [[-18, -75], [18, -75]], traction: [0, -1]}
    - {"on": [[-18, 75], [18, 75]], traction: [0, 1]}
material:
  phases:
    - {name: base, E1: 45000, E2: 13000, G12: 5500, nu12: 0.29}
  unit: MPa
data:
  unit: mm
noise:
  std: 0.0005
