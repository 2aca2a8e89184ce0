# A beam in three-point bending, or in four-point bending with an inner span. It may have a crack.
_target_: torchdmol.standard.bend
depth: null
span: null
thickness: null
# Optional
inner_span: null
crack_length: null
at: null
turn_deg: null
