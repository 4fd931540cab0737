# Goes on from count-steps.yaml. It gives surprises their full weight, which widens the intervals, and asks further ahead.
extends: count-tables-all.yaml
init_from: runs/count-steps
training: {steps: 5400, learning_rate: 6.0e-4, validate_every: 900, save_every: 900, seed: 6}
simulated_log_share: 0.48
validation_episodes: 48
