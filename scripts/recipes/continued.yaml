# What the checkpoints that continue from surf-glq-loo share.
extends: surf-glq-loo.yaml
init_from: surf-glq-loo
training: {steps: 400, learning_rate: 5.0e-4, warmup_steps: 30, validate_every: 200, seed: 1}
