defaults:
  - _self_
  - system: henon
  - activation: sechlu
  - cost: residual
  - trainer: cpu
  - logger: none
  # The optimiser brings a grid and a network. Choosing either group replaces its choice.
  - optimiser: gauss_newton
  - grid: null
  - network: null
  - experiment: null
  - sweeps: null
  - cluster: null

problem: null     # the path of your own problem file; it takes the place of `system`
check: null       # a CSV trajectory from another integrator, to be audited
resume: null      # the folder of an unfinished run
seed: 0
reference: auto   # auto (SciPy), rk4, or none: the error estimate alone decides
verdict: global   # or local: each window's own error is within tolerance
early_stop: false # stop training as soon as the error is within tolerance
dropout: 0.0
ensemble: 1       # how many networks to train and average for each coordinate
compile: false    # torch.compile the cost; worth it for long runs
samples: 1001     # rows of solution.csv: a count, a list of times, log, or {log: count}
callbacks: {}     # Lightning's: callbacks.NAME._target_, with its arguments beside it

# A job logs nothing through Hydra, and records its own config.
hydra:
  job:
    name: neural-ivp
    chdir: false
  output_subdir: null
  job_logging:
    root: null
