"""How many events each coming period will hold: the answers of `predict_counts`."""
