# Goes on from count-tables.yaml with nothing held out.
extends: count-tables.yaml
init_from: runs/count-tables
training: {steps: 3600, learning_rate: 7.0e-4, seed: 3}
simulated_log_share: 0.42
simulated_table_share: 0.82
hold_out: []
