"""Draw a process, and record it as a log would: through a window, on a clock of limited precision."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, weighted_shares
from surf_hf.simulation.logs.arrivals import aftershocks, arrivals, schedules
from surf_hf.simulation.logs.cases import cases
from surf_hf.simulation.logs.customers import customers, subscriptions
from surf_hf.simulation.logs.parts import Process

MIN_EVENTS = 60
DAY = 86_400_000_000  # in microseconds, as are the ticks
TICKS, TICK_SHARES = (1, 1_000_000, 60_000_000, 3_600_000_000), np.array([0.2, 0.47, 0.27, 0.06])


class Family(NamedTuple):
    process: Callable[[Generator, int], Process]  # given a number of events that it should seldom pass
    share: float
    with_values: float
    dates_alone: float


_FAMILIES = {
    "customers": Family(customers, 0.28, 0.6, 0.35),
    "cases": Family(cases, 0.24, 0.4, 0.15),
    "arrivals": Family(arrivals, 0.23, 0.5, 0.15),
    "aftershocks": Family(aftershocks, 0.1, 0.85, 0.1),
    "schedules": Family(schedules, 0.06, 0.5, 0.2),
    "subscriptions": Family(subscriptions, 0.09, 0.8, 0.3),
}
LOG_FAMILIES = tuple(_FAMILIES)


def log_family_shares(family: str | Mapping[str, float] | None) -> np.ndarray:
    return weighted_shares({name: usual.share for name, usual in _FAMILIES.items()}, family or {})


def simulate_log(
    seed: int | Generator, family: str | Mapping[str, float] | None = None, max_events: int = 20_000
) -> pd.DataFrame:
    """A log of 60 to `max_events` events from a process whose parameters are all drawn at random.

    `family` is one of `LOG_FAMILIES`, or a mapping from some of them to factors on their usual shares. The rows are in
    order of time, with the columns `id`, `time`, `type` and, in about half of the logs, `value`, which may be missing.
    Some logs have `attribute_0`, `attribute_1` and so on: floats or categories, which may be missing too.
    Ids may have begun before the log and go on after it. `attrs["holidays"]` lists the calendar's holidays as dates,
    and `attrs["family"]` names the family.
    """
    if max_events < MIN_EVENTS:
        raise ValueError(f"max_events must be at least {MIN_EVENTS}, not {max_events}.")
    rng = np.random.default_rng(seed)
    name = LOG_FAMILIES[draw(rng, log_family_shares(family), 1)[0]]
    chosen = _FAMILIES[name]
    tick = DAY if rng.random() < chosen.dates_alone else TICKS[draw(rng, TICK_SHARES, 1)[0]]
    while True:
        process = chosen.process(rng, max(int(0.9 * max_events), 300))
        rows, times = _observed(rng, process, tick, max_events)
        if len(rows) >= MIN_EVENTS:
            break
    dates = process.calendar.dates
    columns = {
        "id": _relabelled(rng, process.ids[rows]),
        "time": dates[0] + times.astype("m8[us]"),
        "type": _relabelled(rng, process.types[rows]),
    }
    if rng.random() < chosen.with_values:
        values = _recorded_values(rng, process.values[rows])
        if not np.isnan(values).all():
            columns["value"] = values
    for number, (entries, is_category) in enumerate(process.attributes):
        columns[f"attribute_{number}"] = _categories(rng, entries[rows]) if is_category else entries[rows]
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs = {"holidays": process.calendar.holidays.tolist(), "family": name}
    return frame


def _observed(rng: Generator, process: Process, tick: int, max_events: int) -> tuple[np.ndarray, np.ndarray]:
    """The events that the log holds, in order, and their recorded microseconds since the window opened."""
    rows = np.flatnonzero((process.times >= 0) & (process.times < process.calendar.days))
    if len(rows) > max_events:
        ids = _relabelled(rng, process.ids[rows])
        sizes = np.bincount(ids)
        # Where one id is much of the log, dropping it would change the log's nature. The window is shortened instead.
        if sizes.max() < min(max_events / 4, max_events - MIN_EVENTS):
            rows = rows[(np.cumsum(sizes) <= max_events)[ids]]
    rows = rows[np.argsort(process.times[rows], kind="stable")]
    times = np.round(process.times[rows] * DAY).astype(np.int64) // tick * tick
    if len(rows) > max_events:
        end = np.searchsorted(times, times[max_events])  # so that the last tick is whole
        rows, times = rows[:end], times[:end]
    return rows, times


def _relabelled(rng: Generator, labels: np.ndarray) -> np.ndarray:
    """Labels from 0 with none unused, in an order that gives nothing away."""
    used = np.bincount(labels) > 0
    return rng.permutation(used.sum())[np.cumsum(used)[labels] - 1]


def _categories(rng: Generator, levels: np.ndarray) -> pd.Categorical:
    known, codes = ~np.isnan(levels), np.full(len(levels), -1)
    codes[known] = _relabelled(rng, levels[known].astype(int))
    return pd.Categorical.from_codes(codes, pd.RangeIndex(codes.max() + 1))


def _recorded_values(rng: Generator, values: np.ndarray) -> np.ndarray:
    """In some logs the values say nothing about their events, and in some a part of them is missing."""
    if rng.random() < 0.12:
        values = rng.permutation(values) if rng.random() < 0.6 else rng.normal(rng.normal(0, 30), 10, len(values))
    if rng.random() < 0.2:
        values = np.where(rng.random(len(values)) < log_uniform(rng, 0.005, 0.5), np.nan, values)
    return values
