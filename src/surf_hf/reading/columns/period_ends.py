"""Moves rows that are dated by their period's last day, as `resample` dates them, to the period's start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.columns.time_zones import ParsedTimes
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.times.periods import period_of_days, period_of_months
from surf_hf.reading.times.stamps import DAY, seconds_of
from surf_hf.reading.times.zones import localize

_ONE_DAY = pd.Timedelta(days=1)


def to_period_starts(
    parsed: ParsedTimes, freq: pd.DateOffset | None, options: ReadingOptions, reading: Reading, name: str
) -> ParsedTimes:
    """Returns the start of each row's period, for a table of counts or of drivers.

    Dates mark the ends if `period_label` says so, if all are the last day of a month, or if `freq`, the frequency
    of the frame's index, is one that pandas labels by the end. The axis then has a `period`, and the `label` "end".
    """
    axis = parsed.axis
    if not axis.is_datetime or axis.period or options.period_label == "start" or np.isnan(parsed.values).all():
        return parsed
    codes, distinct = pd.factorize(parsed.values, sort=True)
    labels = axis.to_instants(distinct).tz_localize(None)
    is_told = options.period_label == "end"
    if np.diff(distinct).min(initial=np.inf) < DAY - 3600 or (reading.settled.get("period") or "").endswith("s"):
        if not is_told:
            return parsed
        period = reading.settled.get("period") or f"{np.diff(distinct).min():.0f}s"
        return replace(parsed, values=parsed.values - int(period[:-1]), axis=replace(axis, period=period, label="end"))

    after = labels.normalize() + _ONE_DAY
    days = np.diff(after.to_numpy()) // np.timedelta64(1, "D")
    is_shown = isinstance(freq, pd.offsets.Week | pd.offsets.MonthEnd | pd.offsets.QuarterEnd | pd.offsets.YearEnd)
    if is_shown and len(after) == 1:
        after_last = (labels[0] + freq).normalize() + _ONE_DAY
        period = _period_between(after.append(pd.DatetimeIndex([after_last])))
    else:
        period = reading.settled.get("period") or _period_between(after)
    are_month_ends = len(after) > 2 and after.is_month_start.all()
    are_weeks = len(days) > 1 and not (days % 7).any() and not are_month_ends
    is_end = is_told or is_shown or are_month_ends
    if are_weeks and not is_told:
        # pandas' weeks end on a Sunday, and most others start on a Monday.
        remarks = reading.notes if labels[0].weekday() == (6 if is_end else 0) else reading.warnings
        taken, other = ("last", "start") if is_end else ("first", "end")
        remarks.append(
            f"Each date in {name!r}, a {labels[0].day_name()}, is taken as the {taken} day of its period. "
            f"If it is the period's {other}, pass period_label={other!r}."
        )
    if not is_end:
        return parsed
    if period is not None:
        starts = after - pd.tseries.frequencies.to_offset(period)
    elif len(days):  # as in a 4-4-5 calendar, each period starts when the one before has ended
        starts = after[:-1].insert(0, after[0] - days[min(2, len(days) - 1)] * _ONE_DAY)
    else:
        raise InputError(f"One date in {name!r} does not tell when its period began. Give the periods' first days.")
    seconds = seconds_of(starts.to_numpy())
    seconds = seconds if axis.timezone is None else localize(seconds, axis.timezone)[0]
    return replace(parsed, values=np.r_[seconds, np.nan][codes], axis=replace(axis, period=period, label="end"))


def _period_between(starts: pd.DatetimeIndex) -> str | None:
    """Returns the frequency of these starts, of which some may be absent, or None if they are irregular."""
    by_months = starts.is_month_start.all()
    steps = np.diff(starts.to_numpy().astype("datetime64[M]" if by_months else "datetime64[D]").astype(np.int64))
    if not len(steps) or (step := int(np.gcd.reduce(steps))) != steps.min() or not step:
        return None
    return (period_of_months if by_months else period_of_days)(starts[0], step)
