"""Sequences of events as flat arrays: checked and labelled for users, and as gaps and type ids for the model."""
