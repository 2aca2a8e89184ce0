# The defaults of every key are in torchdmol/app/config/schema.py. `torchdmol --cfg job` prints them.
defaults:
  - schema
  - _self_
  - optimizer: adam
  - scheduler: default
  - penalty: default
  - test: null
  - experiment: two_phase
  - solver: null
  - adam: null
  - noise: null
  - override hydra/help: torchdmol
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  job:
    name: torchdmol
  run:
    dir: outputs/${hydra.runtime.choices.experiment}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
  # Hydra would replace a finished run's config before the job could refuse; the job saves it instead.
  output_subdir: null
  callbacks:
    sweep:
      _target_: torchdmol.app.sweeps.plan.SweepStart
