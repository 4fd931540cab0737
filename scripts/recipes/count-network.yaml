# Trains the count network alone, from random weights.
extends: logs.yaml
training: {steps: 1700, optimizer: muon, learning_rate: 3.0e-3, weight_decay: 0.05, warmup_steps: 40, decay_share: 0.8, average_decay: 0.995, validate_every: 1700, save_every: 250}
episodes_per_step: 6
episode_kinds: {sequences: 0, count: 1}
simulated_log_share: 0.3
log_family_weights: {arrivals: 3, customers: 0.5, cases: 0.5, schedules: 1.5}
validation_episodes: 32
