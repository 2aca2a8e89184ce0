# The form of total variation that suits each descent. A weight of null is taken from the data.
_target_: torchdmol.AdaptiveTV
weight: null
