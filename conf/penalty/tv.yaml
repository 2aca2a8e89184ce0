# The paper's total variation, on each coefficient's jump. Its kink is rounded over this share of the modulus.
_target_: torchdmol.TotalVariation
weight: null
rounding: 0.01
