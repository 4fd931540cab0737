# Trains the count network from random weights. It overfits if an episode is used more than about twice.
extends: logs.yaml
training: {steps: 7000, optimizer: muon, learning_rate: 1.5e-3, weight_decay: 0.15, warmup_steps: 60, decay_share: 0.85, average_decay: 0.998, validate_every: 1000, save_every: 500}
episodes_per_step: 8
episode_reuse: 2
episode_kinds: {sequences: 0, count: 1}
simulated_log_share: 0.56
simulated_table_share: 0.68
log_family_weights: {arrivals: 1.5, aftershocks: 5, customers: 0.6, cases: 0.5, schedules: 1.5, subscriptions: 0.7}
validation_episodes: 48
