"""Where a log is split, and what is asked about the part held back."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.counts import count_trials, room_after
from surf_hf.evaluation.backtest.next_events import next_event_trials
from surf_hf.evaluation.backtest.report import Backtest
from surf_hf.forecasting.by_id.attrition import Attrition
from surf_hf.forecasting.by_id.next_events import estimate_attrition
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.log_cutoff import check_whole_numbers
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.cutting import count_until

MIN_PAST_GAPS = 5
MIN_WINDOWS = 5  # that a default horizon leaves room for


def backtest(
    model: SurFPreTrainedModel,
    source: Any,
    *,
    holdout: float = 0.2,
    horizon: Any = "auto",
    attrition: bool = True,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = 0,
    context: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    show_progress: bool = False,
    **reading: Any,
) -> Backtest:
    """Forecast the end of a log from what came before, and compare the model with simple baselines.

    Args:
        holdout: The share of the events to hold back.
        horizon: The length of the windows whose counts are forecast; None leaves counts out. The other arguments
            are as in `predict_df`.
    """
    if not (isinstance(holdout, numbers.Real) and 0 < holdout < 1):
        raise InputError(f"`holdout` must be a share between 0 and 1, not {holdout!r}.")
    check_whole_numbers(num_samples=num_samples, max_events=max_events, seed=seed)
    reading |= {"calendar": calendar, "holidays": holidays, "closed": closed}
    checked_log, rng = CheckedLog.read(model, source, context, **reading), np.random.default_rng(seed)
    whole, splits = checked_log.sequences, _splits(checked_log, holdout)
    kept = count_until(whole, splits)
    held_back = len(whole.times) - int(kept.sum())
    past = checked_log.at(splits, cut_context=checked_log.shares_clock)
    if not held_back or len(past.gaps) < MIN_PAST_GAPS or not past.gaps.any():
        raise InputError(
            f"The log is too short to backtest: the split leaves {kept.sum():,} of its events before it and "
            f"{held_back:,} after. It takes {MIN_PAST_GAPS} gaps within ids before it, not all zero, and an event "
            "after. Supply more events, or change `holdout`."
        )

    length = past.horizon(horizon, at_most=room_after(checked_log, splits) / MIN_WINDOWS)
    if length is not None and length > (checked_log.ends - splits).max():
        raise InputError("`horizon` is longer than the part held back. Shorten it, or raise `holdout`.")
    leaving = estimate_attrition(past) if attrition else Attrition.none(len(past.prepared.labels))
    trials, counted = next_event_trials(checked_log, past, splits, leaving, rng, show_progress=show_progress), None
    if length is not None:
        counted = count_trials(
            checked_log,
            splits,
            length,
            rng,
            attrition=attrition,
            num_samples=num_samples,
            max_events=max_events,
            show_progress=show_progress,
        )
    if not trials and counted is None:
        raise InputError("Too little is held back to score any forecast. Supply more events, or raise `holdout`.")
    return Backtest.of(
        trials if counted is None else [*trials, counted[0]],
        split=checked_log.axis.to_instants(splits[:1])[0] if checked_log.shares_clock else None,
        held_back=held_back,
        horizon=None if counted is None else checked_log.axis.to_durations(np.array([length]))[0],
        forecast_events=None if counted is None else counted[1],
        actual_events=None if counted is None else counted[2],
        is_fine_tuned=model.memory is not None,
    )


def _splits(checked_log: CheckedLog, holdout: float) -> np.ndarray:
    """For each id, the time after which its events are held back: one for all, if they share a clock."""
    whole = checked_log.sequences
    if checked_log.shares_clock:
        return np.full(len(whole), np.quantile(whole.times, 1 - holdout, method="lower"))
    lengths = np.diff(whole.offsets)
    places = whole.offsets[:-1] + ((lengths - 1) * (1 - holdout)).astype(np.int64)
    return np.where(lengths > 0, np.r_[whole.times, np.nan][places], whole.starts)
