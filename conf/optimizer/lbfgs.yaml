# One iteration and its line search in each step, so that steps compare with Adam's.
_target_: torch.optim.LBFGS
lr: 1.0
max_iter: 1
max_eval: 10
history_size: 100
line_search_fn: strong_wolfe
