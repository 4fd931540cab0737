"""The tables of the docs, by name."""

from tables import anomalies, field, finetuning, paper, performance, zero_shot
from tables.markdown import ROOT, TABLES

__all__ = ["ROOT", "TABLES", "anomalies", "field", "finetuning", "paper", "performance", "zero_shot"]
