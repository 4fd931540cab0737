"""Model cards: one for every saved model, and a fuller one for each shipped checkpoint."""
