"""Marks the findings that may need no action: those that fall on a holiday, and those that come every year."""

from __future__ import annotations

from datetime import date

import numpy as np
from dateutil.easter import easter

from surf_hf.clock.local_time import DAY, WEEK, to_local
from surf_hf.forecasting.anomalies.screen import scores
from surf_hf.forecasting.anomalies.shifts import Shift
from surf_hf.forecasting.count.counted_past import CountedPast

NEAR_DAYS = 3  # from a holiday, within which most of a finding must lie
YEAR = 365.25 * DAY
MIN_SHARE, MIN_SCORE = 0.5, 2.0  # of a finding's change, and in standard deviations, that another year must show


def holiday_of(past: CountedPast, start: float, end: float) -> str | None:
    """Returns the name of the holiday that a stretch falls on. With no `holidays`, Christmas and Easter are known."""
    if past.calendar is None:
        return None
    first, last = to_local(np.array([start, end]), past.log.axis.timezone) / DAY
    days = np.arange(int(np.floor(first)), int(np.ceil(last)))
    if not len(days):
        return None
    if past.calendar.holidays:
        # The holidays themselves are never judged, so what is left of a closure lies next to them.
        found = past.calendar.holidays.between(days[0] - NEAR_DAYS, days[-1] + NEAR_DAYS)
        names, reach = {day: name for day, (_, name) in found.items()}, 1
    else:
        years = days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
        names, reach = _common_holidays(range(max(years[0] - 1, 1), min(years[1], 9998) + 1)), 0
    touched = [day for day in sorted(names) if days[0] - reach <= day <= days[-1] + reach]
    is_near = np.isin(days, np.add.outer([*names], np.arange(-NEAR_DAYS, NEAR_DAYS + 1)))
    return names[touched[0]] if touched and is_near.mean() > 0.5 else None


def _common_holidays(years: range) -> dict[int, str]:
    names: dict[int, str] = {}
    for year in years:
        runs = {"Easter": (easter(year), -2, 2), "Christmas": (date(year, 12, 24), 0, 7)}
        for name, (day, first, end) in (runs | {"New Year": (date(year + 1, 1, 1), -1, 2)}).items():
            names |= dict.fromkeys((np.datetime64(day).astype(int) + np.arange(first, end)).tolist(), name)
    return names


def comes_every_year(shift: Shift) -> bool:
    """Whether most of the log's other years moved the same way, on the same dates or the same days of the week."""
    volume = shift.volume
    if volume.past.calendar is None:
        return False
    edges, totals = volume.edges, np.r_[0, np.nancumsum(volume.counts) / volume.unit]
    unknown, span = np.r_[0, np.isnan(volume.counts).cumsum()], edges[[shift.first, shift.end]]
    apart = WEEK * (np.ceil((span[1] - span[0]) / WEEK) + np.array([0, 1, 2]))

    def counted(lags: np.ndarray) -> np.ndarray:
        windows = span + lags[:, None]
        came, holes = (np.diff(np.interp(windows, edges, sums, np.nan, np.nan))[:, 0] for sums in (totals, unknown))
        return came[holes == 0]

    def change(lag: float) -> float:
        """Returns the window's relative change against the weeks around it, 0 if it is chance, or NaN if unknown."""
        came, around = counted(np.array([lag])), counted(lag + np.r_[-apart, apart])
        if not len(came) or not len(around):
            return np.nan
        usual = np.median(around)
        return (came[0] - usual) / max(came[0], usual, 1e-300) * (abs(scores(came[0], usual, 1e-4)) > MIN_SCORE)

    due, repeats = shift.expected.sum(), []
    own, reach = (shift.events - due) / max(shift.events, due, 1e-300), int(np.ptp(edges) // YEAR) + 1
    for lag in YEAR * np.r_[-reach:0, 1 : reach + 1]:
        lags = (np.round(lag / DAY) * DAY, np.floor(lag / WEEK) * WEEK, np.ceil(lag / WEEK) * WEEK)
        if not np.isnan(changes := np.array([change(each) for each in lags])).all():
            repeats.append(np.nanmax(changes / own) >= MIN_SHARE)
    return 2 * sum(repeats) > len(repeats)
