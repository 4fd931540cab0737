"""Holds back the end of a log, to see whether the model can be trusted on it."""

from __future__ import annotations

import numbers
import warnings
from typing import Any, Unpack

import numpy as np

from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.by_id import long_horizon, room_after, score_horizons, score_remaining
from surf_hf.evaluation.backtest.giveaways import GiveawayWarning, find_giveaways
from surf_hf.evaluation.backtest.next_events import score_next_events
from surf_hf.evaluation.backtest.report import Backtest, giveaway_text
from surf_hf.evaluation.backtest.volume import all_events, score_volume
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.count.observed import period_text
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.endings import ids_end
from surf_hf.forecasting.log_cutoff import check_whole_numbers
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.questions import COUNT, long_range
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.sequences.cutting import count_until
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

__all__ = ["Backtest", "backtest"]


MIN_PAST_GAPS = 5
MIN_WINDOWS = 5  # that a default horizon leaves room for
MONTH_SLACK = 1.1  # months differ in length


@passes_on(ReadingOptions)
def backtest(
    model: SurFCheckpointModel,
    source: Any,
    *,
    holdout: float = 0.2,
    horizon: Any = "auto",
    freq: Any = None,
    remaining: bool | None = None,
    attrition: bool = True,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = 0,
    context: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    show_progress: bool = False,
    **reading: Unpack[ReadingKeywords],
) -> Backtest:
    """Forecast the end of a log from what came before, and compare the model with simple baselines.

    It asks when each id's next event comes and of what type; the volume of the whole log in each period; whether each
    id comes back within a horizon, how often and with what value; and, where ids end, how long each has left. Of a
    table of counts it asks only the volume.

    Args:
        holdout: The share of the events to hold back.
        horizon: How far ahead counts, values and volume are forecast. "auto" asks at a short horizon and a long one.
            None asks only about the next event, unless `freq` or `remaining` is given.
        freq: The period by which volume is counted, as in `predict_counts`; by default one that suits the log.
        remaining: Whether to ask how long each id has left; by default only if the log's ids are seen to end. The
            other arguments are as in `predict_df`.
    """
    if not (isinstance(holdout, numbers.Real) and 0 < holdout < 1):
        raise InputError(f"`holdout` must be a share between 0 and 1, not {holdout!r}.")
    if remaining:
        model.config.format.require("remaining")
    check_whole_numbers(num_samples=num_samples, max_events=max_events, seed=seed)
    log, days = read_with_calendar(source, CalendarOptions(calendar, holidays, closed, drivers), reading, as_rows=True)
    is_auto = isinstance(horizon, str) and horizon == "auto"
    if log.counts is not None:
        if remaining:
            raise InputError("`remaining` needs each id's events, but this is a table of counts.")
        return _of_table(model, CheckedLog(model, log, None, days), holdout, freq, None if is_auto else horizon)
    checked_log, rng = CheckedLog.read(model, log, context, days, **reading), np.random.default_rng(seed)
    whole, splits = checked_log.log, _splits(checked_log, holdout)
    kept = count_until(whole, splits)
    held_back = len(whole.times) - int(kept.sum())
    past = checked_log.at(splits, cut_context=checked_log.shares_clock)
    if not held_back or len(past.gaps) < MIN_PAST_GAPS or not past.gaps.any():
        raise InputError(
            f"The log is too short to backtest: the split leaves {kept.sum():,} of its events before it and "
            f"{held_back:,} after. It takes {MIN_PAST_GAPS} gaps within ids before it, not all zero, and an event "
            "after. Supply more events, or change `holdout`."
        )

    if not checked_log.shares_clock and (freq is not None or remaining):
        name = "remaining" if remaining else "freq"
        raise InputError(f"`{name}` needs ids that share a clock, but each id of this log starts at time 0.")
    length = past.horizon(horizon, at_most=room_after(checked_log, splits) / MIN_WINDOWS)
    if length is not None and length > (checked_log.ends - splits).max():
        raise InputError("`horizon` is longer than the part held back. Shorten it, or raise `holdout`.")
    split, events = float(splits[0]), all_events(whole)
    days.review_drivers(whole, split, events.times[-1])
    scores = score_next_events(checked_log, past, splits, rng, attrition=attrition, show_progress=show_progress)
    period, may_count = None, checked_log.shares_clock and (length is not None or freq is not None)
    if may_count and (volume := score_volume(model, checked_log, events, split, freq, None if is_auto else length)):
        scores, period = scores + volume[0], period_text(volume[1], checked_log.axis.unit)
    if length is not None:
        options: dict[str, Any] = {"attrition": attrition, "num_samples": num_samples, "max_events": max_events}
        far = long_horizon(checked_log, splits, length) if is_auto else None
        scores += score_horizons(checked_log, splits, length, far, rng, show_progress=show_progress, **options)
    may_ask = remaining is None and length is not None and attrition and model.horizon_network is not None
    if remaining or (may_ask and checked_log.shares_clock and ids_end(past.past, past.past_nows)):
        if (left := score_remaining(checked_log, split, rng)) is not None:
            scores.append(left)
        elif remaining:
            raise InputError(
                "`remaining` cannot be tested: no id open at the split was seen to end or go on. Change `holdout`."
            )
    if not scores:
        raise InputError("Too little is held back to score any forecast. Supply more events, or raise `holdout`.")
    for name, what in (giveaways := find_giveaways(whole, checked_log.ends)).items():
        warnings.warn(giveaway_text(name, what), GiveawayWarning, stacklevel=2)
    axis = checked_log.axis
    horizons = {each.question: axis.to_durations(np.array([each.horizon]))[0] for each in scores if each.horizon}
    return Backtest.of(
        scores,
        split=axis.to_instants(splits[:1])[0] if checked_log.shares_clock else None,
        held_back=int((events.times > split).sum()) if checked_log.shares_clock else held_back,
        horizon=horizons.get(COUNT),
        long_horizon=horizons.get(long_range(COUNT)),
        period=period,
        unit=axis.unit,
        giveaways=giveaways,
        is_fine_tuned=model.memory is not None,
    )


def _of_table(model: SurFCheckpointModel, checked_log: CheckedLog, holdout: float, freq: Any, horizon: Any) -> Backtest:
    """Of volume alone. The rows are never turned into events, of which there may be billions."""
    axis, rows = checked_log.axis, all_events(checked_log.log)
    assert rows.counts is not None
    if not rows.event_count:
        raise InputError("There is nothing to backtest: every count is 0.")
    # The last row is held back, however many of the events it has.
    place = np.searchsorted(rows.counts.cumsum(), (1 - holdout) * rows.event_count)
    split = float(rows.times[min(place, max(np.searchsorted(rows.times, rows.times[-1]) - 1, 0))])
    length = None if horizon is None else Period.parse(horizon, axis, "horizon").length
    if length is not None and length > MONTH_SLACK * (rows.times[-1] - split):
        raise InputError("`horizon` is longer than the part held back. Shorten it, or raise `holdout`.")
    checked_log.calendar.review_drivers(checked_log.log, split, rows.times[-1])
    if (volume := score_volume(model, checked_log, rows, split, freq, length)) is None:
        raise InputError("The table is too short to backtest. Supply more rows, or change `holdout`.")
    return Backtest.of(
        volume[0],
        split=axis.to_instants(np.array([split]))[0],
        held_back=int(rows.counts[rows.times > split].sum()),
        horizon=None,
        period=period_text(volume[1], axis.unit),
        unit=axis.unit,
        is_fine_tuned=model.memory is not None,
    )


def _splits(checked_log: CheckedLog, holdout: float) -> np.ndarray:
    """For each id, the time after which its events are held back: one for all, if they share a clock."""
    whole = checked_log.log
    if checked_log.shares_clock:
        return np.full(len(whole), np.quantile(whole.times, 1 - holdout, method="lower"))
    lengths = np.diff(whole.offsets)
    places = whole.offsets[:-1] + ((lengths - 1) * (1 - holdout)).astype(np.int64)
    return np.where(lengths > 0, np.r_[whole.times, np.nan][places], whole.watched_from)
