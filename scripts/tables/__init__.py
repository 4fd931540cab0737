"""The tables of the docs, by name."""

from tables import finetuning, paper, performance, zero_shot
from tables.markdown import ROOT, TABLES

__all__ = ["ROOT", "TABLES", "finetuning", "paper", "performance", "zero_shot"]
