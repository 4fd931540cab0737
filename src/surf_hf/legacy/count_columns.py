"""The columns of `predict_counts` in format 2: each period and each group is forecast alone, on one calendar."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.clock.local_time import DAY, to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import Columns, CountQuestion, adding_up_to, counts_named, named
from surf_hf.forecasting.count.counted_past import next_tick
from surf_hf.forecasting.count.group_counts import CountDistributions
from surf_hf.forecasting.count.mean_values import RECENT_VALUES
from surf_hf.forecasting.count.value_sums import DRAW_LEVELS, value_quantiles
from surf_hf.forecasting.quantile_columns import share_quantiles
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.timeline import Timeline


def independent_columns(model: SurFPreTrainedModel, question: CountQuestion) -> Columns:
    counted, by, levels, seed, edges = question.past, question.by, question.levels, question.seed, question.edges
    past, groups, calendar = counted.events, question.groups, counted.rates.calendar
    if past.counts is not None:
        rows = np.repeat(np.arange(len(past)), past.counts.astype(np.int64))
        past, groups = Timeline(**past.expanded_columns(), owners=past.owners[rows]), groups[rows]
        counted = replace(counted, events=past)
    if by == "id" and counted.log.guests is not None:
        raise InputError("by='id' on a log with blank ids needs a checkpoint of format 3. Pass skip_bad_rows=True.")
    bounds = to_local(edges, counted.log.axis.timezone)
    ends = np.where(np.diff(bounds).max() > DAY - 1, bounds[1:], bounds[:-1] + np.diff(edges))
    begins, ends = (next_tick(moments, counted.tick) for moments in (bounds[:-1], ends))
    is_open = ends > begins
    ends = np.where(is_open, ends, begins + (counted.tick or 1))
    if calendar is not None:
        is_open &= calendar.closed_seconds(ends) - calendar.closed_seconds(begins) < (ends - begins) * (1 - 1e-9)

    def predict(groups: np.ndarray) -> tuple[CountDistributions, CountDistributions]:
        """Each period's count, and the total up to its end."""
        known, size = counted.counts(counted.rates.clock, groups), int(groups.max()) + 1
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
        means = np.r_[means, whole.means * new]
        whole_totals = whole_totals.with_means(whole.means.cumsum(1))
        quantiles = np.r_[quantiles, new_ids(whole, new, levels)]
        so_far = means[-1].cumsum() / np.maximum(whole_totals.means[0], 1e-300)
        cumulative = np.r_[cumulative, new_ids(whole_totals, so_far, levels)]
    columns = counts_named(levels, means, quantiles, cumulative)
    if past.values is None:
        return columns

    values = np.nan_to_num(past.values)
    recent, order = values[-RECENT_VALUES:], np.argsort(groups, kind="stable")
    own = [part[-RECENT_VALUES:] for part in np.split(values[order], np.cumsum(np.bincount(groups))[:-1])]
    own += [recent] * (by == "id")
    sums = means * np.array([(part.sum() + recent.mean()) / (len(part) + 1) for part in own])[:, None]
    sums = adding_up_to(sums, whole.means[0] * recent.mean())
    value_levels = np.zeros((*means.shape, len(levels)))
    for group in np.flatnonzero((means * 2 > 1 - levels.max()).any(1)):
        is_new = group == len(counts.means)
        draws = new_ids(whole, new, DRAW_LEVELS) if is_new else counts.quantiles(DRAW_LEVELS, slice(group, group + 1))
        mean_values = sums[group] / np.maximum(means[group], 1e-300)
        value_levels[group] = value_quantiles(draws[0], own[group], mean_values, levels, seed)
    return columns | {"value_mean": sums} | named("value", levels, value_levels)


def _new_id_shares(past: Timeline, moments: np.ndarray) -> np.ndarray:
    """At each coming moment, the share of events from ids not yet seen: that of recent events from ids so young."""
    births = np.full(past.owners.max() + 1, np.inf)
    np.minimum.at(births, past.owners, past.times)
    now, span = past.times.max(), np.ptp(past.times)
    recent = past.times >= now - span / 4
    ages = np.sort((past.times - births[past.owners])[recent])
    return np.searchsorted(ages, np.minimum(moments - now, span / 2)) / len(ages)
