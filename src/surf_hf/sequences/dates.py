"""Date-times that are passed as times."""

from __future__ import annotations

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import TimeAxis

PLAIN_NUMBERS = TimeAxis()


def as_seconds(times: Any, known: TimeAxis = PLAIN_NUMBERS) -> tuple[Any, TimeAxis]:
    """Date-times as Unix seconds, with their axis, and anything else as it is. `known` may give them their zone."""
    if isinstance(times, str) or not np.iterable(times):
        return times, PLAIN_NUMBERS
    if not isinstance(next((time for time in times if time is not None), None), date | np.datetime64):
        return times, PLAIN_NUMBERS
    try:
        index = pd.DatetimeIndex(times)
        if index.tz is None and known.timezone:
            index = index.tz_localize(known.to_instants([0]).tz)
    except (TypeError, ValueError) as error:
        raise InputError(f"The date-times cannot be read together ({error}). Give all of them one zone.") from None
    seconds = np.where(index.isna(), np.nan, index.as_unit("us").asi8 / 1e6)
    return seconds, TimeAxis(True, None if index.tz is None else str(index.tz), "s")


def as_waits(waits: Any, axis: TimeAxis) -> np.ndarray:
    """Numbers as they are, and durations such as "7d" or a Timedelta in seconds."""
    raw = np.asarray(waits)
    if raw.dtype.kind in "iufb":
        return raw.astype(np.float64)
    return np.array([axis.parse_duration(wait) for wait in raw.ravel()], np.float64).reshape(raw.shape)


def as_moment(moment: Any, axis: TimeAxis) -> Any:
    """A date in Unix seconds if the times are dates, and anything else as it is."""
    return axis.parse_instant(moment) if axis.is_datetime and moment is not None else moment
