# The last run: the next-event network at a low rate, on more cycles, more real corpora and larger contexts.
extends: type-affinities.yaml
init_from: runs/type-affinities
training: {steps: 700, learning_rate: 4.0e-4, warmup_steps: 30, average_decay: 0.99, validate_every: 700, seed: 6}
episode_kinds: {sequences: 0.75, log_events: 0.25}
simulated_share: 0.42
family_weights: {choices: 3.5, pattern: 1.5, rounds: 2}
episodes: {max_context: 24000}
