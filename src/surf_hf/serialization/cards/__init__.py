"""The card that is saved with a model. scripts/cards builds the fuller ones of the shipped checkpoints."""
