"""Turns a column of times, however they are written, into float64."""
