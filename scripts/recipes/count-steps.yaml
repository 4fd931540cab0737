# A short last stage with more simulated tables, so that a lasting step is followed and a freak day is not.
extends: count-tables-all.yaml
init_from: runs/count-tables-all
training: {steps: 800, learning_rate: 5.0e-4, warmup_steps: 20, average_decay: 0.99, validate_every: 200, seed: 4}
simulated_log_share: 0.58
simulated_table_share: 0.92
validation_episodes: 8
