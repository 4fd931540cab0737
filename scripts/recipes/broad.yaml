# The second run, on a broader mix. Run base.yaml first.
extends: base.yaml
init_from: runs/base
training: {steps: 5000, learning_rate: 2.0e-3, average_decay: 0.998, seed: 2}
simulated_share: 0.4
family_weights: {choices: 3}
episodes: {shifted_context_share: 0.12, stray_share: 0.25}
