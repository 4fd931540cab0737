"""Which cases are open, and the chance that each misses a deadline."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.forecasting import endings
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.reading import EventLog

LEVELS = (0.01, *(step / 20 for step in range(1, 20)), 0.99)  # between which the remaining time is interpolated


def watched_until(log: EventLog) -> np.ndarray:
    """[ids] as `predict_df` takes it: ids that all start at time 0 have no common present."""
    shares_clock = log.axis.is_datetime or np.nan_to_num(log.first_times).any()
    lasts = np.nanmax(log.last_times) if shares_clock else log.last_times
    return np.where(np.isnan(log.watched_until), lasts, log.watched_until)


def are_open(log: EventLog, *, with_quiet: bool = False) -> np.ndarray:
    """[ids]. A quiet case never closed, but has been silent for too long to be expected to move again."""
    ended = endings.have_closed(log) if with_quiet else endings.have_ended(log, watched_until(log))
    return ~ended & (log.lengths > 0)


def late_chances(cases: pd.DataFrame, deadline: pd.Timedelta | float, *, with_quiet: bool = False) -> np.ndarray:
    """That each case is still going on at `deadline` after its first event; 1 if that has passed.

    `cases` is from `predict_df` with `remaining=True` and `quantiles=LEVELS`. `with_quiet`, a case that never moves
    again stays open, and so is late. Otherwise it has ended.
    """
    left = _numbers(cases["first_time"] + deadline - cases["now"])
    quantiles = np.column_stack([_numbers(cases[f"remaining_{quantile_name(level)}"]) for level in LEVELS])
    quantiles = np.nan_to_num(quantiles, nan=np.finfo(float).max)  # too far off to be a duration
    in_time = np.array([np.interp(own, np.r_[0, row], [0, *LEVELS]) for own, row in zip(left, quantiles, strict=True)])
    moves = cases["active_probability"].to_numpy()
    return np.where(left < 0, 1.0, moves * (1 - in_time) + (1 - moves) * with_quiet)


def _numbers(durations: pd.Series) -> np.ndarray:
    return (durations.dt.total_seconds() if durations.dtype.kind == "m" else durations).to_numpy(float)
