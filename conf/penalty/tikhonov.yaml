# Order 1 is the square of the gradient of the stiffness; order 0, of its distance from the start.
_target_: torchdmol.Tikhonov
weight: null
order: 1
