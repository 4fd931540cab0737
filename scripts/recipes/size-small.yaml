# The next-event network at the size that ships, 0.6M parameters, in one run from random weights on all the data.
# The three sizes are meant for GPUs. Their steps and rates are starting points, and none has been run to its end.
extends: type-affinities.yaml
init_from: null
training: {steps: 20000, learning_rate: 4.0e-3, weight_decay: 0.05, warmup_steps: 200, validate_every: 1000, save_every: 500, seed: 0}
episodes_per_step: 32
