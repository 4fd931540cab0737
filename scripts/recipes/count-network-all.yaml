# Goes on from count-network.yaml, on every log.
extends: count-network.yaml
init_from: runs/count-network
training: {steps: 900, learning_rate: 1.5e-3, decay_share: 0.9, average_decay: 0.995, validate_every: 900, seed: 1}
hold_out: []
validation_episodes: 32
