"""Inputs of the count network, which says how many events a coming period will hold."""
