# What the checkpoints that continue from surf-glq-loo share.
extends: surf-glq-loo.yaml
init_from: surf-glq-loo
training: {seed: 1}
