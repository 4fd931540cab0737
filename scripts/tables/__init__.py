"""The tables of the docs, by name."""

from tables import field, finetuning, paper, performance, zero_shot
from tables.markdown import ROOT, TABLES

__all__ = ["ROOT", "TABLES", "field", "finetuning", "paper", "performance", "zero_shot"]
