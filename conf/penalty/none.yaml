_target_: torchdmol.no_penalty
weight: null
