"""Reading, simulating and batching event logs. Nothing here knows the model."""
