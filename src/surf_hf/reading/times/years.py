"""Dates with no year, as in syslog's "Mar 13 21:16:07"."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.reading.times.days import readings_of
from surf_hf.reading.times.spellings import DATE_AND_CLOCK, respell

_LEAP_YEAR = 2000
_NEW_YEAR_STEP_BACK, _OLD_YEAR_STEP_ON = 183, 300  # days from one row's date to the next's


def add_years(text: pa.Array, first_year: int | None, dayfirst: bool | None) -> tuple[pa.Array, int] | None:
    """The times with a year each, and the earliest year; None if they need none.

    The year turns where the dates wrap round. With no `first_year`, the log ends within the last twelve months.
    """
    parts = pc.extract_regex(respell(text), DATE_AND_CLOCK)
    written = _join(pc.struct_field(parts, "date"), pc.struct_field(parts, "year")).fill_null("").dictionary_encode()
    distinct = [_day_in_leap_year(cell, "dmy" if dayfirst else "mdy") for cell in written.dictionary.to_pylist()]
    codes = written.indices.to_numpy()
    days = np.array(distinct, float)[codes]
    if (lacking := ~np.isnan(days)).mean() < (0.5 if first_year is None else 1 / len(days)):
        return None
    steps = np.diff(days[lacking], prepend=days[lacking][0])
    turns = np.cumsum((steps < -_NEW_YEAR_STEP_BACK).astype(int) - (steps > _OLD_YEAR_STEP_ON))
    turns -= turns.min()
    moments = pd.to_datetime(days[lacking], unit="D")
    if first_year is None:
        first_year = _latest_first_year(moments, turns)
    dated = np.full(len(text), "", object)
    month_days = pd.Series(moments.month * 100 + moments.day)
    dated[lacking] = ((first_year + turns) * 10_000 + month_days).astype(str).to_numpy()
    clock = _join(*(pc.struct_field(parts, name) for name in ("clock", "fraction", "suffix")))
    whole = pc.utf8_rtrim_whitespace(_join(pa.array(dated, text.type), pa.scalar(" ", text.type), clock))
    return pc.if_else(lacking, whole, text), first_year


def _join(*parts: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, pa.scalar("", parts[0].type))


def _day_in_leap_year(cell: str, order: str) -> float:
    readings = {} if readings_of(cell) else readings_of(f"{cell} {_LEAP_YEAR}")
    return readings.get("sure", readings.get(order, np.nan))


def _latest_first_year(moments: pd.DatetimeIndex, turns: np.ndarray) -> int:
    tomorrow, last = date.today() + timedelta(1), moments[turns == turns.max()].max()
    year = tomorrow.year - int(turns.max()) - ((last.month, last.day) > (tomorrow.month, tomorrow.day))
    for turn in turns[(moments.month == 2) & (moments.day == 29)][:1]:
        year -= (year + int(turn)) % 4
    return year
