"""Fast, seeded simulators: corpora of marked point processes, and whole dated logs."""

from surf_hf.simulation.corpora import simulate_corpus
from surf_hf.simulation.logs import LOG_FAMILIES, simulate_log
from surf_hf.simulation.processes import FAMILIES

__all__ = ["FAMILIES", "LOG_FAMILIES", "simulate_corpus", "simulate_log"]
