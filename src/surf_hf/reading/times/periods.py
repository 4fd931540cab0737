"""Labels that name a span of time, such as 2022-01, Q1 2022 and 2022-W05, and the way back to them."""

from __future__ import annotations

import re
from datetime import date

import numpy as np
import pandas as pd

from surf_hf.reading.times.dates import MONTH_NAMES, MONTHS

_YEAR, _MONTH, _NAME = r"(?P<Y>(?:1[6-9]|2[01])\d\d)", r"(?P<m>0?[1-9]|1[0-2])", r"(?P<b>[a-z]{3,9})\.?"
_QUARTER, _WEEK = r"(?:Q|Qtr ?)(?P<q>[1-4])", r"(?:W|Wk ?|Week )(?P<V>\d\d?)"
_SPELLINGS = {
    "MS": (
        rf"{_YEAR}(?:[-/_ ]|[- ]?M|年){_MONTH}月?",
        rf"{_MONTH}[-/ ]{_YEAR}",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}",
        rf"{_NAME}(?:-| ?')(?P<y>\d\d)",
    ),
    "QS-JAN": (rf"{_YEAR}[-/_ ]?{_QUARTER}", rf"{_QUARTER}[-/, ]+{_YEAR}", rf"{_QUARTER}(?:-| ?'| )(?P<y>\d\d)"),
    "W-MON": (rf"{_YEAR}[-/_ ]?{_WEEK}", rf"{_WEEK}[-/, ]+{_YEAR}"),
    "W": (r"(?P<F>\d{4}-\d\d-\d\d)/(?P<E>\d{4}-\d\d-\d\d)",),  # a pandas week, saved as text
}
_PATTERNS = [(freq, re.compile(pattern, re.IGNORECASE)) for freq, each in _SPELLINGS.items() for pattern in each]


def read_label(cell: str) -> tuple[date, str, str] | None:
    """Returns a label's first day, the pandas frequency of such first days, and a pattern for `write_labels`."""
    for freq, pattern in _PATTERNS:
        if not (found := pattern.fullmatch(cell)):
            continue
        parts = found.groupdict()
        try:
            if freq == "W":
                start = date.fromisoformat(parts["F"])
                if (date.fromisoformat(parts["E"]) - start).days != 6:
                    return None
                return start, period_of_days(start, 7), "%F/%E"
            year = int(parts.get("Y") or (int(parts["y"]) + 31) % 100 + 1969)
            if "V" in parts:
                start = date.fromisocalendar(year, int(parts["V"]), 1)
            else:
                month = MONTHS[parts["b"].lower()] if "b" in parts else int(parts.get("m") or 3 * int(parts["q"]) - 2)
                start = date(year, month, 1)
        except (KeyError, ValueError):
            return None
        for name in sorted(parts, key=found.start, reverse=True):
            code = {"b": "B" if len(parts[name]) > 3 else "b", "Y": "G" if "V" in parts else "Y"}.get(name, name)
            code = f"-{code}" if name in "mV" and len(parts[name]) == 1 else code
            cell = f"{cell[: found.start(name)]}%{code}{cell[found.end(name) :]}"
        return start, freq, cell
    return None


def read_labels(cells: list[str]) -> tuple[np.ndarray, str, str] | None:
    """As `read_label` for a column's distinct cells, with NaT for strays. None unless most are labels of one kind."""
    found = [read_label(cell) for cell in cells]
    labels = [label for label in found if label]
    if 2 * len(labels) <= sum(map(bool, cells)):
        return None
    freq = pd.Series([label[1] for label in labels]).mode()[0]
    starts = np.array([label[0] if label and label[1] == freq else None for label in found], "datetime64[s]")
    # Only some cells show that "May" is a full name, or that the 1 of "2022-1" has no leading zero.
    pattern = max((label[2] for label in labels if label[1] == freq), key=lambda each: ("%-" in each, "%B" in each))
    if pattern.startswith(("%b-", "%B-")) and pattern.endswith("%y") and len(labels) > 1:
        steps = np.diff(np.unique(starts[~np.isnat(starts)]))
        if len(steps) and np.median(steps) > np.timedelta64(100, "D"):  # "Mar-13" and "Mar-14" are days with no year
            return None
    return starts, freq, pattern


def write_labels(starts: pd.DatetimeIndex, pattern: str) -> pd.Index:
    """Returns the label of each period. Month names are English, whatever the locale."""

    def label(start: pd.Timestamp) -> str:
        name, last = MONTH_NAMES[start.month - 1].title(), start + pd.Timedelta(days=6)
        own = {"q": start.quarter, "-m": start.month, "-V": start.week, "B": name, "b": name[:3], "E": last.date()}
        return re.sub(r"%(-?\w)", lambda code: str(own.get(code[1]) or start.strftime(code[0])), pattern)

    codes, distinct = pd.factorize(starts)
    return pd.Index([*map(label, distinct)], dtype="str")[codes]


def period_of_days(start: date, days: int) -> str:
    """Returns the pandas frequency of periods of `days` days, one of which begins on `start`."""
    if days % 7:
        return f"{days if days > 1 else ''}D"
    return pd.offsets.Week(days // 7, weekday=start.weekday()).freqstr


def period_of_months(start: date, months: int) -> str:
    if months in (3, 12):
        return f"{'QS' if months == 3 else 'YS'}-{MONTH_NAMES[(start.month - 1) % months][:3].upper()}"
    return pd.offsets.MonthBegin(months).freqstr


def period_of_pandas(period: pd.Period) -> str:
    """Returns the frequency of the starts of such periods: "QS-OCT" for one of "Q-SEP"."""
    start, end = period.start_time, (period + 1).start_time
    if isinstance(period.freq, pd.offsets.QuarterEnd):  # whose name must keep the first month of the fiscal year
        return f"QS-{MONTH_NAMES[period.freq.startingMonth % 12][:3].upper()}"
    if isinstance(period.freq, pd.offsets.MonthEnd | pd.offsets.YearEnd):
        return period_of_months(start, 12 * (end.year - start.year) + end.month - start.month)
    return period_of_days(start, (end - start).days) if isinstance(period.freq, pd.offsets.Week) else period.freqstr


def to_pandas_periods(starts: pd.DatetimeIndex, freq: str) -> pd.PeriodIndex:
    """The inverse of `period_of_pandas`, for the periods that begin at `starts`."""
    offset = pd.tseries.frequencies.to_offset(freq)
    if isinstance(offset, pd.offsets.Week):
        freq = pd.offsets.Week(offset.n, weekday=(offset.weekday - 1) % 7).freqstr
    elif found := re.fullmatch(r"([QY])S-(\w+)", freq):
        freq = f"{found[1]}-{MONTH_NAMES[MONTHS[found[2].lower()] - 2][:3].upper()}"
    return starts.to_period(freq.replace("MS", "M"))
