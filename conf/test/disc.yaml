# A disc, or a ring with a bore, pressed along a diameter.
_target_: torchdmol.standard.disc
diameter: null
thickness: null
# Optional
bore: null
at: null
turn_deg: null
