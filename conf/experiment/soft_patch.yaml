# @package _global_
# A simulated tensile test, in mm, N and MPa: a polymer strip with a patch of half its modulus.
# The map is told the outline, the force and isotropy. The patch only makes the data, and scores the answer.
task: map
specimen:
  outline: {rectangle: [-20, -60, 20, 60]}
  window: {rectangle: [-22, -25, 22, 25]}
  thickness: 3
  regions:
    - {name: patch, polygon: [[-3, -11, 4], [13, -4, 4], [9, 6, 4], [-6, 1, 4]]}
load:
  force: 2000
  section: [[-20, 18], [20, 18]]
  # The pull on both ends, which only makes the data. It is scaled to give the force.
  edges:
    - {"on": [[-20, -60], [20, -60]], traction: [0, -1]}
    - {"on": [[-20, 60], [20, 60]], traction: [0, 1]}
material:
  phases:
    - {name: base, E: 3000, nu: 0.35}
    - {name: patch, E: 1500, nu: 0.35}
  symmetry: isotropic
  unit: MPa
data:
  points: 6000
  unit: mm
  camera: fixed
noise:
  level: 0.005
  kind: gaussian
