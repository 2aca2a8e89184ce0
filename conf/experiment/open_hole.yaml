# @package _global_
# A simulated open-hole test, in mm, N and MPa: a glass-fibre strip, pulled at 25° to its fibres.
# The inversion is told the drawing and the force. It finds all six coefficients.
task: invert
specimen:
  outline: {rectangle: [-18, -75, 18, 75]}
  holes:
    - {center: [0, 0], radius: 4}
  window: {rectangle: [-20, -27, 20, 27]}
  thickness: 2.5
load:
  force: 6000
  section: [[-18, 18], [18, 18]]
  # The pull on both ends, which only makes the data. It is scaled to give the force.
  edges: "${synthetic:[{on:[[-18,-75],[18,-75]],traction:[0,-1]},{on:[[-18,75],[18,75]],traction:[0,1]}],null}"
material:
  phases:
    - {name: base, E1: 45000, E2: 13000, G12: 5500, nu12: 0.29, angle_deg: 65}
  unit: MPa
data:
  unit: ${synthetic:mm,null}
noise:
  level: ${synthetic:0.002,0.0}
  kind: gaussian
  outliers: ${synthetic:0.005,0.0}
