# The compact specimen of ASTM E399. The width and the crack's length run from the load line.
_target_: torchdmol.standard.compact_tension
width: null
crack_length: null
thickness: null
# Optional
at: null
turn_deg: null
