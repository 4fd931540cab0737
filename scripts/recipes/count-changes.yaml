# Goes on from count-network.yaml, at a lower rate.
extends: count-network.yaml
init_from: runs/count-network
training: {steps: 1100, learning_rate: 6.0e-4, warmup_steps: 20, average_decay: 0.995, validate_every: 1100, seed: 1}
