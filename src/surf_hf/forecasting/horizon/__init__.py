"""Who comes back, when and how often: the answers of `predict_df`."""
