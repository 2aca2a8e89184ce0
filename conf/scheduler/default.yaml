# A warm-up and then a half cosine; a constant rate for an optimiser with a line search.
# Any class of torch.optim.lr_scheduler may stand here.
_target_: torchdmol.default_schedule
