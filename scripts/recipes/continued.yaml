# What the checkpoints that continue from surf-glq-loo share.
extends: surf-glq-loo.yaml
init_from: runs/surf-glq-loo
training: {steps: 260, learning_rate: 4.0e-4, warmup_steps: 20, average_decay: 0.0, validate_every: 260, seed: 1}
validation_episodes: 48
