# @package _global_
# Your own displacement field. Give data.path, the domain, and material.known for the scale.
task: invert
domain:
  center: null
load:
  boundary: measured
material:
  unit: MPa
