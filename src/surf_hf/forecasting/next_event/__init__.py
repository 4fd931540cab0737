"""The next event, scores and sampled futures."""
