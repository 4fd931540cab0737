# Goes on from count-tables.yaml with nothing held out.
extends: count-tables.yaml
init_from: runs/count-tables
training: {steps: 4200, learning_rate: 7.0e-4, seed: 3}
simulated_log_share: 0.36
hold_out: []
