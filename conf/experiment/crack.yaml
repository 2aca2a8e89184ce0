# @package _global_
# The paper's Example 4.1: a crack along -x in an anisotropic body, with a known exact solution.
task: forward
domain:
  radius: where(abs(phi) <= pi/2, 1/(sin(phi)**4 + cos(phi)**4), 1/(abs(sin(phi)) - cos(phi)))
  span_deg: [-180, 180]
load:
  # Lekhnitskii's field for K_I = 1 in the material below: Re(c sqrt(x + mu y)), summed over its two roots mu.
  boundary: &exact_field
    - >-
      0.4810221211494 * sqrt(r) * ((cos(phi) - 0.5127947138502*sin(phi))**2 + (1.0237022530004*sin(phi))**2)**0.25
      * cos(atan2(1.0237022530004*sin(phi), cos(phi) - 0.5127947138502*sin(phi))/2 - 1.3383635592637)
      + 0.4983565686509 * sqrt(r) * ((cos(phi) + 0.3673865505849*sin(phi))**2 + (0.9840692105392*sin(phi))**2)**0.25
      * cos(atan2(0.9840692105392*sin(phi), cos(phi) + 0.3673865505849*sin(phi))/2 + 1.5285367999059)
    - >-
      0.4921811532635 * sqrt(r) * ((cos(phi) - 0.5127947138502*sin(phi))**2 + (1.0237022530004*sin(phi))**2)**0.25
      * cos(atan2(1.0237022530004*sin(phi), cos(phi) - 0.5127947138502*sin(phi))/2 - 0.4022579453805)
      + 0.5840319674302 * sqrt(r) * ((cos(phi) + 0.3673865505849*sin(phi))**2 + (0.9840692105392*sin(phi))**2)**0.25
      * cos(atan2(0.9840692105392*sin(phi), cos(phi) + 0.3673865505849*sin(phi))/2 - 2.4582437342981)
  synthetic_boundary: *exact_field
material:
  phases:
    - {from_deg: -180, to_deg: 180, a11: 4.8, a22: 3.3, a33: 1.2, a12: 2.1, a13: 0.3, a23: 0.2}
