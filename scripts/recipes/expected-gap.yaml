# A short run that also trains the expected gap. Run broad.yaml first.
extends: broad.yaml
init_from: runs/broad
model: {gap_loss_weight: 3.0}
episodes: {gap_loss_context: 500}
training: {steps: 400, learning_rate: 5.0e-4, warmup_steps: 30, validate_every: 200, seed: 3}
