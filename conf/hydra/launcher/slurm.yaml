# One SLURM array task for each job. A job that is requeued goes on from its checkpoint.
defaults:
  - submitit_slurm

partition: null
cpus_per_task: 2
mem_gb: 8
timeout_min: 120
max_num_timeout: 3
array_parallelism: 64
