"""The columns of `predict_counts`, for the whole log or for each type or id. The parts' means add up to the whole's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.features.count.inputs import CountInputs
from surf_hf.forecasting.count.group_counts import CountDistributions
from surf_hf.forecasting.count.value_sums import DRAW_LEVELS, RECENT_VALUES, value_quantiles
from surf_hf.forecasting.quantile_columns import quantile_name, share_quantiles
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog
from surf_hf.sequences.timeline import Timeline

NEW_IDS = "(new ids)"
MAX_ROWS = 5_000_000


def group_columns(
    model: SurFPreTrainedModel,
    log: EventLog,
    past: Timeline,
    by: str | None,
    inputs: Callable[[np.ndarray], CountInputs],
    periods: np.ndarray,
    is_open: np.ndarray,
    levels: np.ndarray,
    seed: int,
) -> tuple[pd.Index, dict[str, np.ndarray]]:
    """The groups' labels, and [groups, periods] columns. `periods` is [2, periods]: where they begin and end."""
    begins, ends = periods
    groups, keys = _groups(log, past, by)
    if len(keys) * len(begins) > MAX_ROWS:
        raise InputError(
            f"{len(keys):,} {by}s in {len(begins):,} periods would be more than {MAX_ROWS:,} rows. Ask for fewer "
            "periods, or use predict_df for each id's count over the whole horizon."
        )

    def predict(groups: np.ndarray) -> tuple[CountDistributions, CountDistributions]:
        """Each period's count, and the total up to its end."""
        known, size = inputs(groups), int(groups.max()) + 1
        starts = (begins, np.full_like(begins, begins[0]))
        counts, totals = (CountDistributions.predict(model, known, size, start, ends) for start in starts)
        return counts.with_means(counts.means * is_open), totals

    whole, whole_totals = counts, totals = predict(np.zeros(len(past), np.int64))
    new = _new_id_shares(past, (begins + ends) / 2) if by == "id" else np.zeros(len(begins))
    if by is not None:
        counts, totals = predict(groups)
        counts = counts.with_means(counts.means * whole.means * (1 - new) / np.maximum(counts.means.sum(0), 1e-300))
    means = counts.means
    quantiles, cumulative = counts.quantiles(levels), totals.with_means(means.cumsum(1)).quantiles(levels)

    def new_ids(distributions: CountDistributions, shares: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return share_quantiles(distributions.means[0], distributions.variances()[0], shares, levels)[None]

    if by == "id":
        keys, means = pd.Index([*keys, NEW_IDS], dtype=object), np.r_[means, whole.means * new]
        whole_totals = whole_totals.with_means(whole.means.cumsum(1))
        quantiles = np.r_[quantiles, new_ids(whole, new, levels)]
        so_far = means[-1].cumsum() / np.maximum(whole_totals.means[0], 1e-300)
        cumulative = np.r_[cumulative, new_ids(whole_totals, so_far, levels)]
    cumulative[:, 0] = quantiles[:, 0]
    cumulative = np.maximum.accumulate(np.maximum(cumulative, quantiles) * is_open[:, None], axis=1)
    columns = {"count_mean": means} | _named("count", levels, quantiles) | _named("cumulative", levels, cumulative)
    if past.values is None:
        return keys, columns

    values = np.nan_to_num(past.values)
    recent, order = values[-RECENT_VALUES:], np.argsort(groups, kind="stable")
    own = [part[-RECENT_VALUES:] for part in np.split(values[order], np.cumsum(np.bincount(groups))[:-1])]
    own += [recent] * (by == "id")
    sums = means * np.array([(part.sum() + recent.mean()) / (len(part) + 1) for part in own])[:, None]
    sums += (whole.means * recent.mean() - sums.sum(0)) * np.abs(sums) / np.maximum(np.abs(sums).sum(0), 1e-300)
    value_levels = np.zeros((*means.shape, len(levels)))
    for group in np.flatnonzero((means * 2 > 1 - levels.max()).any(1)):
        is_new = group == len(counts.means)
        draws = new_ids(whole, new, DRAW_LEVELS) if is_new else counts.quantiles(DRAW_LEVELS, slice(group, group + 1))
        mean_values = sums[group] / np.maximum(means[group], 1e-300)
        value_levels[group] = value_quantiles(draws[0], own[group], mean_values, levels, seed)
    return keys, columns | {"value_mean": sums} | _named("value", levels, value_levels)


def _named(stem: str, levels: np.ndarray, quantiles: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{stem}_{quantile_name(level)}": quantiles[..., place] for place, level in enumerate(levels)}


def _groups(log: EventLog, past: Timeline, by: str | None) -> tuple[np.ndarray, pd.Index]:
    """Each event's group, and the labels of the groups that have an event."""
    if by is None:
        return np.zeros(len(past), np.int64), pd.Index([None])
    groups, seen = pd.factorize(past.codes if by == "type" else past.owners)
    ids = log.names
    return groups, (pd.Index(log.labels) if by == "type" else ids).take(seen)


def _new_id_shares(past: Timeline, moments: np.ndarray) -> np.ndarray:
    """At each coming moment, the share of events from ids not yet seen: that of recent events from ids so young."""
    births = np.full(past.owners.max() + 1, np.inf)
    np.minimum.at(births, past.owners, past.times)
    now, span = past.times.max(), np.ptp(past.times)
    recent = past.times >= now - span / 4
    ages = np.sort((past.times - births[past.owners])[recent])
    return np.searchsorted(ages, np.minimum(moments - now, span / 2)) / len(ages)
