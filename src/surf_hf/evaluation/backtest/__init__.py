"""Holds back the end of a log, to see whether the model can be trusted on it."""

from surf_hf.evaluation.backtest.protocol import backtest
from surf_hf.evaluation.backtest.report import Backtest

__all__ = ["Backtest", "backtest"]
