"""Scoring, next events and rollouts: everything that a trained model is asked."""
