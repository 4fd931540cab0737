"""A fast, seeded simulator of marked point processes."""

from surf_hf.simulation.corpora import FAMILIES, simulate_corpus

__all__ = ["FAMILIES", "simulate_corpus"]
