"""The columns of `predict_counts` for some series: their counts, running totals, and the sums of their values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from surf_hf.caching import kept
from surf_hf.clock.options import CalendarOptions
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import GroupForecast, period_totals
from surf_hf.forecasting.count.mean_values import MeanValue
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.sequences.timeline import Timeline

NEW_IDS = "(new ids)"
NUM_DRAWS = 400
DRAW_LEVELS = (np.arange(NUM_DRAWS) + 0.5) / NUM_DRAWS
MAX_DRAWN = 128  # values in one sum; a longer sum is scaled from one of this length
LEVEL_NOISE = 0.5  # of the standard error of the recent mean, by which the coming mean is uncertain again
Columns = dict[str, np.ndarray]  # [series, periods]


class NewIdsLabel(str):
    """The text "(new ids)" among whole-number ids. Parquet takes no such mix, so there it is written as a number."""

    __slots__ = ("number",)
    number: int

    def __index__(self) -> int:
        return self.number


def with_new_ids(ids: pd.Index, totals: int = 0) -> pd.Index:
    """Returns the ids, the label of the new ones, and a blank for each total, in a form that Parquet can hold."""
    label = NEW_IDS
    if ids.dtype.kind in "iu":
        label = NewIdsLabel(NEW_IDS)
        label.number = min(int(ids.to_numpy().min(initial=0)) - 1, -1)
    elif ids.inferred_type != "string":
        ids = ids.astype(object)
        return with_new_ids(
            pd.Index(list(ids)) if ids.inferred_type == "integer" else ids.map(str).astype("str"), totals
        )
    return pd.Index([*ids, label, *[None] * totals], dtype=object)


@dataclass(frozen=True)
class CountQuestion:
    """The counts of each id of a log of events, which the horizon network answers."""

    past: CountedPast
    calendar: CalendarOptions
    edges: np.ndarray  # of the periods, on the log's axis. None is before the end of the past
    groups: np.ndarray  # of each event of the past, from 0; guests have the last number
    seen: np.ndarray  # each group's id
    levels: np.ndarray
    seed: int
    show_progress: bool = False


def counts_named(levels: np.ndarray, means: np.ndarray, quantiles: np.ndarray, cumulative: np.ndarray) -> Columns:
    """Returns the columns of counts. No running total's quantile falls, or is below that of its last period."""
    cumulative[:, 0] = quantiles[:, 0]
    cumulative = np.maximum.accumulate(np.maximum(cumulative, quantiles) * (means > 0)[..., None], axis=1)
    return {"count_mean": means} | named("count", levels, quantiles) | named("cumulative", levels, cumulative)


def named(stem: str, levels: np.ndarray, quantiles: np.ndarray) -> Columns:
    return {f"{stem}_{quantile_name(level)}": quantiles[..., place] for place, level in enumerate(levels)}


def value_sums(
    past: CountedPast, found: GroupForecast, row: int = 0, events: Timeline | None = None, scope: Any = None
) -> tuple[MeanValue, np.ndarray]:
    """Returns the mean value of the whole log or of one series' `events`, and its expected sums, `[1, periods]`."""
    calendar, local = past.rates.calendar, past.on_wall_clock(found.pieces)
    mean = _mean_value_of_log(past) if events is None else _mean_value(past, events, scope)
    amounts = found.expected[row] * mean.at((local[:-1] + local[1:]) / 2, np.diff(local), calendar)
    return mean, period_totals(amounts[None], found.pieces, found.edges)


def _mean_value(past: CountedPast, events: Timeline, scope: Any = None) -> MeanValue:
    return MeanValue.of(events, has_calendar=past.calendar is not None, calendar=past.rates.calendar, scope=scope)


@kept
def _mean_value_of_log(past: CountedPast) -> MeanValue:
    return _mean_value(past, past.events)


def adding_up_to(sums: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Returns the sums with what they lack of each period's total shared out by size, whatever their signs."""
    return sums + (totals - sums.sum(0)) * np.abs(sums) / np.maximum(np.abs(sums).sum(0), 1e-300)


def value_draws(
    counts: np.ndarray, values: np.ndarray, mean: np.ndarray, rng: Generator, *, is_shared: bool
) -> np.ndarray:
    """Returns a sum of values for each of the `[periods, draws]` counts, by drawing recent `values` again.

    Args:
        mean: Each period's mean value, on which the draws are centred.
        is_shared: All periods use the same draws, which keeps their quantiles smooth, but is no true future.
    """
    periods, draws = counts.shape
    drawn, drift = np.minimum(np.ceil(counts), MAX_DRAWN).astype(np.intp), rng.normal(size=draws)
    deviations = (values - values.mean())[rng.integers(len(values), size=(max(int(drawn.max()), 1), draws))]
    columns = np.arange(draws) if is_shared else rng.permuted(np.tile(np.arange(draws), (periods, 1)), axis=1)
    sums = np.pad(deviations.cumsum(0), ((1, 0), (0, 0)))[drawn, columns]
    drift *= (1 + LEVEL_NOISE) * values.std() / len(values) ** 0.5
    totals = counts * (mean[:, None] + drift * (counts > MAX_DRAWN)) + sums * np.sqrt(counts / np.maximum(drawn, 1))
    return totals.clip(0 if values.min() >= 0 else -np.inf, 0 if values.max() <= 0 else np.inf)


def value_quantiles(
    counts: np.ndarray, values: np.ndarray, mean: np.ndarray, levels: np.ndarray, seed: int
) -> np.ndarray:
    """Returns `[periods, levels]` from the counts at the `DRAW_LEVELS`."""
    totals = value_draws(counts, values, mean, np.random.default_rng(seed), is_shared=True)
    return np.quantile(totals, levels, axis=1, method="nearest").T
