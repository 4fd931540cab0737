"""Sequences to tensors: causal, unit-free and label-free descriptions of a history and its context."""
