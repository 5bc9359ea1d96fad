_target_: hydra_plugins.neural_ivp_sweeper.OptunaSweeper
n_trials: 30 # in all, counting those already in the journal
seed: 0      # of the sampler. The key `seed` is that of the networks
prune: true  # stop trials that fall behind
max_batch_size: null # the most trials that are submitted at once
params: {}
