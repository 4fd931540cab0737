# The paper's recipe with the batches that peers.py gives the baselines: about 512 events, from every corpus alike.
extends: ../recipes/paper.yaml
episodes: {rows: 1, row_length: 64}
size_exponent: 0
