# Goes on from horizon-network.yaml, on every log.
extends: horizon-network.yaml
init_from: runs/horizon-network
training: {steps: 4200, learning_rate: 3.5e-3, decay_share: 0.9, average_decay: 0.997, validate_every: 2100, seed: 1}
simulated_log_share: 0.52
log_family_weights: {customers: 1.8, cases: 1.3}
hold_out: []
validation_episodes: 32
