"""Warns of a few rows whose times lie far from the rest. They would pass for a very long silence."""

from __future__ import annotations

import numpy as np

from surf_hf.formatting import counted
from surf_hf.reading.log import EventLog

_DAY = 86_400
_STRAY_YEARS = 30
_MOST_STRAYS = 50
_FEW_STRAYS = 5  # so many may be strays in a log of any size, and beyond that one row in a hundred
_EVENTS_MISSED = 100  # the silence must outlast so many events before it, which in a fading log it does not
_ROWS_MISSED = 6  # the same for rows of counts, which are periods
_TIMES_THE_LONGEST_GAP = 3  # so that a season's usual break is none
_SHORTEST_SILENCE = 4 * _DAY  # longer than a long weekend


def review_stray_times(log: EventLog) -> None:
    # Sequences of plain numbers need not share a clock, and numbers in doubt may not share a unit.
    is_doubted = any(repr(log.reading.time_columns[0]) in warning for warning in log.reading.warnings)
    if not log.axis.is_datetime and (len(log) > 1 or is_doubted):
        return
    times = log.times if log.guests is None else np.r_[log.times, log.guests.times]
    if log.counts is not None and log.guests is None:
        times = times[~np.isnan(log.counts)]
    if warning := _late_rows(times, log) or (log.axis.is_datetime and _distant_dates(times)):
        log.reading.warnings.append(warning)


def _late_rows(times: np.ndarray, log: EventLog) -> str | None:
    missed = min(_EVENTS_MISSED if log.counts is None else _ROWS_MISSED, 3 * len(times) // 4)
    most = min(max(_FEW_STRAYS, len(times) // 100), _MOST_STRAYS, len(times) // 5, len(times) - missed - 1)
    if most < 1:
        return None
    size = most + missed + 1
    last = np.sort(np.partition(times, -size)[-size:])
    silences = np.diff(last)[missed:]
    spans = last[missed:-1] - last[: -missed - 1]
    is_long = silences > np.maximum(spans, _SHORTEST_SILENCE * log.axis.is_datetime)
    if not is_long.any():
        return None
    gaps = np.diff(np.sort(times))
    for place in np.flatnonzero(is_long):
        strays = most - place
        earlier = gaps[min(most, len(gaps) // 5) : -strays]  # less the first, which may be strays too
        if silences[place] > _TIMES_THE_LONGEST_GAP * earlier.max(initial=0) > 0:
            end, stray = last[missed + place : missed + place + 2]
            return (
                f"A row at {_shown(stray, log)} lies far from the others, which end at {_shown(end, log)}. With "
                f"{counted(int(strays), 'row')} from then on, forecasts start there and take the gap for a real "
                f"silence. Unless it is one, mend or remove {'them' if strays > 1 else 'it'}, "
                f"or forecast with now={_shown(end, log, exact=True)}."
            )
    return None


def _shown(time: float, log: EventLog, exact: bool = False) -> str:
    if not log.axis.is_datetime:
        return repr(float(time))
    instant = log.axis.to_instants(np.ceil(time))[0]
    return repr(str(instant)) if exact else str(instant.date())


def _distant_dates(times: np.ndarray) -> str | None:
    """A mistyped year, or a placeholder of some program's own."""
    far = _STRAY_YEARS * 365 * _DAY
    if np.ptp(times) < far or len(times) < 10:
        return None
    times = np.unique(times)
    widest = int(np.argmax(np.diff(times)))
    strays, rest = sorted((times[: widest + 1], times[widest + 1 :]), key=len)
    if len(strays) > len(rest) / 5 or times[widest + 1] - times[widest] <= max(far, 3 * np.ptp(rest)):
        return None
    stray, first, last = (str(np.datetime64(int(time), "s"))[:10] for time in (strays[0], rest[0], rest[-1]))
    return (
        f"The date {stray} lies far from the others, which run from {first} to {last}. "
        "If it is a slip or stands for no date, mend or remove its row."
    )
