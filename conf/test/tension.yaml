# A strip: plain, with a central hole, or with a crack from one edge.
_target_: torchdmol.standard.tension
width: null
thickness: null
# Optional
hole_diameter: null
crack_length: null
length: null
at: null
turn_deg: null
