"""Episodes and batches for the next-event network."""
