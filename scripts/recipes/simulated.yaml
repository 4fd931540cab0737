# size-small.yaml with no real data, so that anyone can run it.
extends: size-small.yaml
simulated_share: 1.0
corpora: []
logs: []
hold_out: []
