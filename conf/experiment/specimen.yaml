# @package _global_
# Your own whole specimen. Give data.path and its drawing, and load.force, load.section and
# specimen.thickness for the scale. Or name a standard test, as in test=tension.
task: invert
material:
  unit: MPa
