# Goes on with the horizon network, with more cases among its episodes.
extends: horizon-timers.yaml
init_from: runs/count-changes
training: {steps: 5000, learning_rate: 1.5e-3, validate_every: 1000, seed: 3}
simulated_log_share: 0.6
log_family_weights: {customers: 1.7, cases: 2.6, subscriptions: 1.3, arrivals: 0.3, aftershocks: 0.2, schedules: 0.5}
validation_episodes: 96
