"""The columns of `predict_counts` for each id. A known id's total is that of `predict_df`, and new ids get the rest."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from surf_hf.caching import kept
from surf_hf.clock.local_time import DAY
from surf_hf.forecasting.count.columns import (
    DRAW_LEVELS,
    Columns,
    CountQuestion,
    adding_up_to,
    counts_named,
    named,
    value_quantiles,
    value_sums,
)
from surf_hf.forecasting.count.groups import CountDistributions, GroupForecast
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.horizon.adjustments import NewIds
from surf_hf.forecasting.horizon.horizons import Horizons, new_ids
from surf_hf.forecasting.quantile_columns import count_quantiles, share_quantiles

BUSY = 0.7  # events a period, from which an id's spread is the count network's, which sees how its periods differ
FITTING_ROUNDS = 40
RECENT_VALUES = 300  # of an id, from which its sums are drawn


class KnownIds(NamedTuple):
    means: np.ndarray  # [ids, periods]
    excess: np.ndarray  # each id's relative variance beyond Poisson's
    mean_values: np.ndarray


def id_count_columns(snapshot: Snapshot, question: CountQuestion) -> Columns:
    """Returns a row for each known id, and a last one for all new ids together."""
    model, past, levels = snapshot.model.with_count_network(), question.past, question.levels
    snapshot = snapshot if snapshot.origin is None else _before_the_origin(snapshot)
    whole = GroupForecast.of_whole(model, past, past.on_ticks(question.edges))
    known = _known_ids(snapshot, question, whole)
    means = _with_new_ids(known.means, new_ids(snapshot), question, whole)
    size, so_far = len(known.means), means.cumsum(1)

    quantiles, cumulative = (_own_quantiles(part[:size], known.excess[:, None], levels) for part in (means, so_far))
    busy = np.flatnonzero(means[:size].mean(1) >= BUSY)
    if len(busy):
        numbers = np.full(size + 1, -1)
        numbers[busy] = np.arange(len(busy))
        own = GroupForecast.of_groups(model, past, whole.edges, past.rates.clock, numbers[question.groups], len(busy))
        quantiles[busy] = own.counts.with_means(means[busy]).quantiles(levels)
        cumulative[busy] = own.totals.with_means(so_far[busy]).quantiles(levels)
    quantiles = np.r_[quantiles, _new_id_quantiles(whole.counts, means[-1], levels)[None]]
    cumulative = np.r_[cumulative, _new_id_quantiles(whole.totals, so_far[-1], levels)[None]]

    columns = counts_named(levels, means, quantiles, cumulative)
    return columns if past.events.values is None else columns | _value_columns(question, whole, known, means)


@kept
def _before_the_origin(snapshot: Snapshot) -> Snapshot:
    """`predict_df` takes in the events at its origin, where a period that starts there leaves them to the future."""
    until, tick = snapshot.counts.until, snapshot.counts.tick
    return replace(snapshot, origin=float(until - tick if tick == DAY else np.nextafter(until, -np.inf)))


def _with_new_ids(known: np.ndarray, newcomers: NewIds, question: CountQuestion, whole: GroupForecast) -> np.ndarray:
    """The known ids' means and a last row for new ids, which together have the whole log's total in each period."""
    totals, middles = whole.counts.means[0], (whole.edges[1:] + whole.edges[:-1]) / 2 - question.past.until
    of_ids = known.sum(1) * min(totals.sum() / max(known.sum(), 1e-300), 1)
    new = np.maximum(totals - known.sum(0), totals * (0.01 + newcomers.shares(middles) / 4))
    return _fitted(np.r_[known, new[None]], np.r_[of_ids, max(totals.sum() - of_ids.sum(), 0)], totals)


def _own_quantiles(means: np.ndarray, excess: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return count_quantiles(means, means * (1 + excess * means).clip(1e-3), levels)


def _new_id_quantiles(whole: CountDistributions, means: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return share_quantiles(whole.means[0], whole.variances()[0], means / np.maximum(whole.means[0], 1e-300), levels)


def _value_columns(question: CountQuestion, whole: GroupForecast, known: KnownIds, means: np.ndarray) -> Columns:
    past, levels, size = question.past, question.levels, len(known.means)
    assert past.events.values is not None
    overall, (total_values,) = value_sums(past, whole)
    sums = means * np.r_[known.mean_values, 0][:, None]
    # New ids take what is left, as long as that keeps their mean value within reason.
    usual = means[-1] * total_values / np.maximum(whole.counts.means[0], 1e-300)
    sums[-1] = np.clip(total_values - sums.sum(0), *np.sort([usual / 3, 3 * usual], axis=0))
    sums, drawn = adding_up_to(sums, total_values), np.zeros((*means.shape, len(levels)))
    singles = np.nan_to_num(past.events.values) / (1 if past.events.counts is None else past.events.counts.clip(1))
    values = np.split(
        singles[np.argsort(question.groups, kind="stable")],
        np.cumsum(np.bincount(question.groups, minlength=size))[:size],
    )
    lively = np.flatnonzero((means * 2 > 1 - levels.max()).any(1))
    for group in tqdm(lively, unit="id", desc="Summing values", disable=not question.show_progress, delay=2):
        if group == size:
            draws, own_values = _new_id_quantiles(whole.counts, means[-1], DRAW_LEVELS), overall.recent
        else:
            draws = _own_quantiles(means[group], known.excess[group], DRAW_LEVELS)
            own_values = values[group][-RECENT_VALUES:]
        drawn[group] = value_quantiles(
            draws, own_values, sums[group] / np.maximum(means[group], 1e-300), levels, question.seed
        )
    return {"value_mean": sums} | named("value", levels, drawn)


def _known_ids(snapshot: Snapshot, question: CountQuestion, whole: GroupForecast) -> KnownIds:
    past, seen, log = question.past, question.seen, question.past.log
    histories, waits = Histories(snapshot, snapshot, seen, question.calendar), np.maximum(whole.edges - past.until, 0)
    if len(seen) > 1 and snapshot.fitted.has_silences and (horizons := Horizons.of(histories, waits[-1])) is not None:

        def forecast(some: Histories) -> KnownIds:
            batch, sizes = horizons.predict(some), 1 if some.row_sizes is None else some.row_sizes.means[:, None]
            means = np.diff(batch.totals(np.tile(waits, (len(some), 1)))[1]).clip(0) * sizes
            within = batch.by_network(np.full(len(some), waits[-1]))
            excess = (within.count_variances() - within.count_means) / (within.count_means**2 + 1e-12)
            return KnownIds(means, excess, within.mean_values)

        parts = histories.in_batches(forecast, show_progress=question.show_progress)
        return KnownIds(*map(np.concatenate, zip(*parts, strict=True)))
    # With no other ids to compare them with, each is forecast by the count network.
    means, values = np.zeros((len(seen), len(waits) - 1)), np.zeros(len(seen))
    if len(seen):
        means = whole.split(snapshot.model.with_count_network(), past, "id", seen).counts.means
    if len(seen) > 1 or log.guests is not None:
        means = means * (1 - new_ids(snapshot).shares(whole.edges[1:] - past.until))
    if past.events.values is not None:
        sums = np.bincount(question.groups, np.nan_to_num(past.events.values))[: len(seen)]
        values = sums / np.bincount(question.groups, past.events.counts)[: len(seen)]
    return KnownIds(means, np.zeros(len(seen)), values)


def _fitted(means: np.ndarray, of_ids: np.ndarray, of_periods: np.ndarray) -> np.ndarray:
    """Scaled in turn until each id and each period has its total."""
    by_period = np.ones(len(of_periods))
    for _ in range(FITTING_ROUNDS):
        by_id = of_ids / np.maximum(means @ by_period, 1e-100)
        by_period = np.minimum(of_periods / np.maximum(by_id @ means, 1e-100), 1e100)
    return means * by_id[:, None] * by_period
