"""Chooses the columns of a table, and turns their cells into times, labels and numbers."""
