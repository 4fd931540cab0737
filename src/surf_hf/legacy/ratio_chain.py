"""The next-event network's calendar in formats 1 and 2: a chain of ratios, each fitted to what the last one left."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import SLOTS
from surf_hf.clock.holidays import NO_HOLIDAY
from surf_hf.clock.hours import FOLDS, shapes_of, shrunk_ratios
from surf_hf.clock.local_time import DAY, HOUR, tick_of, to_local, weekdays

MIN_EVENTS = 16
MAX_DAYS = 3653
SEASON_DAYS = 728  # needed to learn a season
HALF_LIFE_DAYS = 240  # of the evidence about hours and weekdays
DAY_NOISE = 0.03  # the least variance of a day's rate, relative to its square, that the weights allow for
MONTH_EDGES = 5  # none; the last day; the last working day; the first working day; the last Friday


@dataclass(frozen=True, eq=False)
class Rhythm:
    """Factors of about 1, whose product is the rate at a moment over the log's level at that time."""

    tick: np.ndarray = field(default_factory=lambda: np.zeros(()))  # a day, an hour, a minute or 0
    slots: np.ndarray = field(default_factory=lambda: np.ones((7, SLOTS)))  # each weekday's row has a mean of 1
    weekday: np.ndarray = field(default_factory=lambda: np.ones(7))
    month_day: np.ndarray = field(default_factory=lambda: np.ones(31))
    month_edge: np.ndarray = field(default_factory=lambda: np.ones(MONTH_EDGES))
    season: np.ndarray = field(default_factory=lambda: np.ones(12 * 31))
    holiday_keys: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # sorted
    holiday: np.ndarray = field(default_factory=lambda: np.ones(1))  # for each key, and last for any other holiday

    @classmethod
    def fit(cls, times: np.ndarray, options: Calendar, end: float | None = None) -> Rhythm:
        """`times` are Unix seconds in any order, watched until `end` if that is known."""
        if len(times) < MIN_EVENTS:
            return cls()
        local = to_local(times, options.timezone)
        tick = tick_of(local)
        until = local.max() + tick if end is None else float(to_local(np.array([end]), options.timezone)[0])
        # The first and last days are left out unless they were watched whole.
        after = int(until // DAY)
        first = max(int(-(-local.min() // DAY)), after - MAX_DAYS)
        rhythm, local = cls(np.array(tick)), local[(local >= first * DAY) & (local < after * DAY)]
        if after - first < 3 or len(local) < MIN_EVENTS:
            return rhythm
        days, cells = np.arange(first, after), ((local - first * DAY) * (SLOTS / DAY)).astype(np.int64)
        counts = np.bincount(cells, minlength=len(days) * SLOTS).reshape(-1, SLOTS)
        is_open = options.is_open(days)
        rhythm = _fit_days(rhythm, days, counts.sum(1), is_open, options.holidays.keys(days))
        return rhythm if tick == DAY else replace(rhythm, slots=_fit_slots(days, counts * is_open[:, None], tick))

    @property
    def is_flat(self) -> bool:
        parts = (self.slots, self.weekday, self.month_day, self.month_edge, self.season, self.holiday)
        return all((part == 1).all() for part in parts)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Rhythm:
        return cls(**arrays)

    def factors(self, days: np.ndarray, calendar: Calendar) -> np.ndarray:
        by_day = self._day_factors(days, calendar.holidays.keys(days))[:, None]
        return by_day if (self.slots == 1).all() else by_day * self.slots[weekdays(days)]

    def _day_factors(self, days: np.ndarray, holiday_keys: np.ndarray) -> np.ndarray:
        month_day, month_edge, year_day = _places(days)
        factors = self.weekday[weekdays(days)] * self.month_day[month_day] * self.month_edge[month_edge]
        known = np.where(np.isin(holiday_keys, self.holiday_keys), np.searchsorted(self.holiday_keys, holiday_keys), -1)
        return factors * self.season[year_day] * np.where(holiday_keys == NO_HOLIDAY, 1, self.holiday[known])


def _places(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each day's place in its month, which of the `MONTH_EDGES` it is, and its place in a year of 12 × 31 days."""
    months, weekday = days.astype("datetime64[D]").astype("datetime64[M]"), weekdays(days)
    since = days - months.astype("datetime64[D]").astype(np.int64)
    left = (months + 1).astype("datetime64[D]").astype(np.int64) - days - 1
    edges = [
        (weekday < 5) & (left <= 2 * (weekday == 4)),
        left == 0,
        (weekday < 5) & (since <= 2 * (weekday == 0)),
        (weekday == 4) & (left < 7),
    ]
    return since, np.select(edges, [2, 1, 3, 4], 0), 31 * (months.astype(np.int64) % 12) + since


def _fit_days(rhythm: Rhythm, days: np.ndarray, counts: np.ndarray, is_open: np.ndarray, keys: np.ndarray) -> Rhythm:
    usual, factors = is_open & (keys == NO_HOLIDAY), np.ones(len(days))
    month_day, month_edge, year_day = _places(days)

    def expected_from(span: int) -> np.ndarray:
        seen, due = (uniform_filter1d(part * usual * 1.0, span, mode="constant") for part in (counts, factors))
        return factors * np.maximum(seen, 0) / np.maximum(due, 1e-9)

    def stage(
        groups: np.ndarray, size: int, folds: np.ndarray, span: int, blur: float = 0, recency: np.ndarray | float = 1
    ) -> np.ndarray:
        expected = expected_from(span)
        # No one burst may pass for a rhythm.
        cap = np.quantile(counts / np.maximum(expected, 1e-9), 0.985) * expected + 2
        weights = usual * recency / (1 + DAY_NOISE * expected / factors)
        observed, due = (
            np.bincount(folds % FOLDS * size + groups, part * weights, FOLDS * size).reshape(FOLDS, size)
            for part in (np.minimum(counts, cap), expected)
        )
        ratios = shrunk_ratios(observed * due.sum() / max(observed.sum(), 1e-9), due, blur)
        ratios = ratios / ratios[groups].mean()
        factors[:] *= ratios[groups]
        return ratios

    ages = days[-1] - days
    found = {"weekday": stage(weekdays(days), 7, ages // 7, 35, recency=0.5 ** (ages / HALF_LIFE_DAYS))}
    if len(days) >= 60:
        months = (days - month_day) // 28
        found["month_edge"] = stage(month_edge, MONTH_EDGES, months, 61)
        # Quiet days keep one pass from giving a single payday its due.
        found["month_day"] = np.prod([stage(month_day, 31, months, 61, blur) for blur in (0, 2, 0)], axis=0)
    if len(days) >= SEASON_DAYS:
        stages = ((365, 20), (91, 4), (35, 0))
        found["season"] = np.prod([stage(year_day, 372, ages // 365, span, blur) for span, blur in stages], axis=0)
    return replace(rhythm, **found, **_fit_holidays(counts, expected_from(35), usual, np.where(is_open, keys, -1)))


def _fit_holidays(
    counts: np.ndarray, expected: np.ndarray, usual: np.ndarray, keys: np.ndarray
) -> dict[str, np.ndarray]:
    """Each holiday's factor, drawn towards that of all of them, and that towards 1, by the noise of usual days."""
    is_holiday = keys != NO_HOLIDAY
    if not is_holiday.any():
        return {}
    noise = max((((counts - expected) ** 2 - expected) * usual).sum() / max((expected**2 * usual).sum(), 1e-9), 0.003)
    weights = (1 / (1 + noise * expected))[is_holiday]
    names, groups = np.unique(keys[is_holiday], return_inverse=True)
    seen, due = (np.bincount(groups, part[is_holiday] * weights) for part in (counts, expected))
    overall = (seen.sum() + 1) / (due.sum() + 1)
    return {"holiday_keys": names, "holiday": np.r_[(seen + 3 * overall) / (due + 3), overall]}


def _fit_slots(days: np.ndarray, counts: np.ndarray, tick: float) -> np.ndarray:
    if tick == HOUR:
        counts = np.repeat(counts[:, ::2], 2, axis=1) / 2
    if not counts.any():
        return np.ones((7, SLOTS))
    capped = np.minimum(counts, max(np.quantile(counts[counts > 0], 0.97), 2))
    return shapes_of(days, capped, HALF_LIFE_DAYS, np.ones((7, SLOTS)))
