# Any class of torch.optim, or your own, may stand here. Add its keywords as in +optimizer.amsgrad=true.
_target_: torch.optim.Adam
# null takes adam.lr, or a map's map.lr.
lr: null
