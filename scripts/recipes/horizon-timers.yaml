# Goes on from horizon-network-all.yaml, with the layers for timers and attributes.
extends: logs.yaml
init_from: runs/horizon-network-all
training: {steps: 6000, optimizer: muon, learning_rate: 2.5e-3, weight_decay: 0.05, warmup_steps: 60, decay_share: 0.85, average_decay: 0.998, validate_every: 2000, save_every: 250, seed: 2}
episodes_per_step: 6
episode_kinds: {sequences: 0, horizon: 1}
simulated_log_share: 0.55
log_family_weights: {customers: 1.7, cases: 1.7, subscriptions: 1.5, arrivals: 0.4, aftershocks: 0.2, schedules: 0.6}
validation_episodes: 32
