"""The cards of the shipped checkpoints: measured results and data credits, around the parts that every card has."""
