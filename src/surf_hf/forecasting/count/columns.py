"""The columns of `predict_counts`, for the whole log or for each type or id. The parts' means add up to the whole's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.clock.options import CalendarOptions
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import GroupForecast
from surf_hf.forecasting.count.mean_curve import period_totals
from surf_hf.forecasting.count.mean_values import MeanValue
from surf_hf.forecasting.count.value_sums import DRAW_LEVELS, value_quantiles
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel

NEW_IDS = "(new ids)"
Columns = dict[str, np.ndarray]  # [groups, periods]


@dataclass(frozen=True)
class CountQuestion:
    past: CountedPast
    calendar: CalendarOptions
    edges: np.ndarray  # of the periods, on the log's axis. None is before the end of the past
    by: str | None
    groups: np.ndarray  # of each event of the past, from 0; guests have the last number
    seen: np.ndarray  # each group's type or id
    levels: np.ndarray
    seed: int
    show_progress: bool = False


def count_columns(model: SurFPreTrainedModel, question: CountQuestion) -> Columns:
    """Of the whole log or of each type."""
    past, levels = question.past, question.levels
    whole = found = GroupForecast.of_whole(model, past, past.on_ticks(question.edges))
    if question.by == "type":
        found = whole.split(model, past, "type", question.seen)
    means = found.counts.means
    columns = counts_named(levels, means, found.counts.quantiles(levels), found.totals.quantiles(levels))
    if past.events.values is None:
        return columns

    overall, sums = value_sums(past, whole)
    values = [overall]
    if question.by == "type":
        order = np.argsort(question.groups, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(question.groups))[:-1])
        values, parts = zip(*(value_sums(past, found, group, own) for group, own in enumerate(members)), strict=True)  # type: ignore[assignment]
        sums = adding_up_to(np.concatenate(parts), sums[0])
    quantiles = np.zeros((*means.shape, len(levels)))
    for group in np.flatnonzero((means * 2 > 1 - levels.max()).any(1)):
        draws = found.counts.quantiles(DRAW_LEVELS, slice(group, group + 1))[0]
        mean_values = sums[group] / np.maximum(means[group], 1e-300)
        quantiles[group] = value_quantiles(draws, values[group].recent, mean_values, levels, question.seed)
    return columns | {"value_mean": sums} | named("value", levels, quantiles)


def value_sums(
    past: CountedPast, found: GroupForecast, group: int = 0, members: np.ndarray | slice = slice(None)
) -> tuple[MeanValue, np.ndarray]:
    """One group's mean value, and the [1, periods] expected sums."""
    mean, local = (
        MeanValue.of(past.events.take(members), has_calendar=past.calendar is not None),
        past.on_wall_clock(found.pieces),
    )
    amounts = found.expected[group] * mean.at((local[:-1] + local[1:]) / 2, np.diff(local))
    return mean, period_totals(amounts[None], found.pieces, found.edges)


def adding_up_to(sums: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """[groups, periods] with what they lack of each period's total shared out by size, whatever their signs."""
    return sums + (totals - sums.sum(0)) * np.abs(sums) / np.maximum(np.abs(sums).sum(0), 1e-300)


def counts_named(levels: np.ndarray, means: np.ndarray, quantiles: np.ndarray, cumulative: np.ndarray) -> Columns:
    cumulative[:, 0] = quantiles[:, 0]
    cumulative = np.maximum.accumulate(np.maximum(cumulative, quantiles) * (means.sum(0) > 0)[:, None], axis=1)
    return {"count_mean": means} | named("count", levels, quantiles) | named("cumulative", levels, cumulative)


def named(stem: str, levels: np.ndarray, quantiles: np.ndarray) -> Columns:
    return {f"{stem}_{quantile_name(level)}": quantiles[..., place] for place, level in enumerate(levels)}
