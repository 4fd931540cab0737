from surf_hf.evaluation.backtest.report import *  # noqa: F403  # MOVED
from surf_hf.evaluation.backtest.report import UNCLEAR as UNTOLD  # noqa: F401
