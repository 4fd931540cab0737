"""The tables of the docs, by name."""

from tables import zero_shot
from tables.markdown import ROOT, TABLES

__all__ = ["ROOT", "TABLES", "zero_shot"]
