# Four arms of one width, with the columns 'force x' and 'force y'. For one file, ratio is y over x.
_target_: torchdmol.standard.cruciform
width: null
fillet: null
thickness: null
# Optional
hole_diameter: null
ratio: null
at: null
turn_deg: null
