# The V-notched beam of ASTM D5379, in shear. The ligament lies between the notches' roots.
_target_: torchdmol.standard.iosipescu
width: null
ligament: null
thickness: null
# Optional
root_radius: null
at: null
turn_deg: null
