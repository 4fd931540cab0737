"""The forecasts of some series and of their totals, whose means add up, and whole futures that agree with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special
from tqdm.auto import tqdm

from surf_hf.forecasting.count.columns import (
    DRAW_LEVELS,
    Columns,
    adding_up_to,
    counts_named,
    named,
    value_draws,
    value_quantiles,
    value_sums,
)
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import CountDistributions, GroupForecast
from surf_hf.forecasting.count.series import Keys
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.spans import membership
from surf_hf.sequences.timeline import Timeline

NUMBERS_AT_ONCE = 2_000_000
# A fine grid of normal scores, over which a distribution's moments are taken.
SCORES = np.linspace(-4, 4, 81)
NEWTON_STEPS, MAX_SHIFT = 2, 0.75
LASTING_SHARE = 0.6  # of the luck that periods share, which is the same for them all. The rest drifts
MAX_OPPOSED = 0.8  # of a running total's variance, which periods that make up for each other may take away
MIN_EXCESS = 0.15  # the share of its variance that even a Poisson series may have in common with others


class Level(NamedTuple):
    """The totals for some of the keys."""

    keys: Keys
    groups: np.ndarray  # the total that each series is in
    forecast: GroupForecast


@dataclass(frozen=True)
class Hierarchy:
    """The series of one question, and their totals by the names of the keys that those keep."""

    past: CountedPast
    keys: Keys
    forecast: GroupForecast
    levels: dict[tuple[str, ...], Level]
    is_split: bool = False  # the series share out the forecast of the whole log, values and all
    show_progress: bool = False

    @classmethod
    def of(
        cls,
        model: SurFPreTrainedModel,
        past: CountedPast,
        edges: np.ndarray,
        by: str | Sequence[str],
        totals: Sequence[tuple[str, ...]] = (),
        *,
        length: float = np.inf,
        show_progress: bool = False,
    ) -> Hierarchy:
        """`by` is "type" or "id", which split the whole log's forecast, or a list of keys, which may be empty.

        `length` is that of a period, and the longest in which a log's events may be counted.
        """
        if isinstance(by, str) or not by:
            whole, nothing = GroupForecast.of_whole(model, past, edges), Keys.none(past.log)
            if not isinstance(by, str):
                return cls(past, nothing, whole, {})
            keys = Keys.of_numbers(past.log, by, seen := past.seen(by))
            if past.table is not None:
                series = past.series([by])
                found = GroupForecast.of_series(model, past, edges, series, show_progress=show_progress)
                # In the order of their first rows. Ids end with the new ones, who are any rows that have no id.
                others = series.keys.codes[(keys.find(series.keys.codes) < 0) & (series.keys.codes[:, 0] >= 0)]
                keys = Keys(keys.log, np.r_[keys.codes, others, np.full((int(by == "id"), 1), -1)])
                found = found.take(series.keys.find(keys.codes)).adding_up_to(whole)
            else:
                found = whole.split(model, past, by, seen)
            level = Level(keys.only([])[0], np.zeros(len(keys.codes), np.intp), whole)
            return cls(past, keys, found, {(): level}, True, show_progress)

        series = past.series(by, length)
        found, levels = GroupForecast.of_series(model, past, edges, series, show_progress=show_progress), {}
        for names in totals:  # a total's mean is the sum of its series', and only its spread is its own
            summed, groups = series.totals(names)
            own = GroupForecast.of_series(model, past, edges, summed, show_progress=show_progress)
            levels[names] = Level(
                summed.keys, groups, own.with_expected(membership(groups, len(summed)) @ found.expected)
            )
        return cls(past, series.keys, found, levels, False, show_progress)

    def level(self, names: tuple[str, ...] | None) -> Level:
        """Returns those totals, or for None the series themselves."""
        return Level(self.keys, np.arange(len(self.keys.codes)), self.forecast) if names is None else self.levels[names]

    def columns(self, names: tuple[str, ...] | None, levels: np.ndarray, seed: int) -> Columns:
        """Returns the forecast's columns for the series, or for some totals."""
        keys, groups, found = self.level(names)
        means = found.counts.means
        columns = counts_named(levels, means, found.counts.quantiles(levels), found.totals.quantiles(levels))
        if self.past.events.values is None:
            return columns
        recent, sums = self.values
        sums, quantiles = membership(groups, len(keys.codes)) @ sums, np.zeros((*means.shape, len(levels)))
        members = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
        may_have_events = (means / found.counts.units * 2 > 1 - levels.max()).any(1)
        for row in self._progress(np.flatnonzero(may_have_events), "Summing values"):
            draws = found.counts[row : row + 1].quantiles(DRAW_LEVELS)[0]
            values = _pooled([recent[n] for n in members[row]])
            quantiles[row] = value_quantiles(draws, values, sums[row] / np.maximum(means[row], 1e-300), levels, seed)
        return columns | {"value_mean": sums} | named("value", levels, quantiles)

    @cached_property
    def rows(self) -> tuple[Timeline, np.ndarray]:
        """The past's events, and the series that each is in."""
        if not len(self.keys.log.keys):
            return self.past.events, np.zeros(len(self.past.events), np.intp)
        return self.past.events, self.keys.series_of(self.past.places)

    @cached_property
    def values(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each series' recent values, and the expected sums of all, `[series, periods]`."""
        if not len(self.keys.log.keys):
            mean, sums = value_sums(self.past, self.forecast)
            return [mean.recent], sums
        (events, series), size = self.rows, len(self.keys.codes)
        is_real = np.flatnonzero((series >= 0) & (True if events.counts is None else events.counts > 0))
        order = is_real[np.argsort(series[is_real], kind="stable")]
        members = np.split(order, np.bincount(series[order], minlength=size).cumsum()[:-1])
        reading = self.past.log.reading
        scopes: list[Any] = [None] * size  # the type or id whose drivers move a series' values
        for name, labels in self.keys.frame().items():
            if kind := {reading.type_column: "type", reading.id_column: "id", "type": "type", "id": "id"}.get(name):
                scopes = [(kind, str(label)) for label in labels.astype(object)]
        recent, sums = [np.zeros(0)] * size, np.zeros(self.forecast.counts.means.shape)
        for row in self._progress([row for row in range(size) if len(members[row])], "Fitting values"):
            mean, (sums[row],) = value_sums(self.past, self.forecast, row, events.take(members[row]), scopes[row])
            recent[row] = mean.recent
        if self.is_split:
            sums = adding_up_to(sums, value_sums(self.past, self.levels[()].forecast)[1][0])
        return recent, sums

    def _progress(self, rows: Sequence[int] | np.ndarray, text: str) -> tqdm:
        return tqdm(rows, unit="series", desc=text, disable=not self.show_progress, delay=2)

    def sample(self, number: int, seed: int | None) -> Columns:
        """Returns whole futures: `count`, and `value` if the log has values, each `[series, periods, samples]`."""
        rng, found = np.random.default_rng(seed), self.forecast
        counts = sampled_counts(found.counts, found.totals, [level[1:] for level in self.levels.values()], number, rng)
        if self.past.events.values is None:
            return {"count": counts}
        (recent, sums), values = self.values, np.zeros(counts.shape)
        for row in self._progress(np.flatnonzero(counts.any((1, 2))), "Drawing values"):
            mean = sums[row] / np.maximum(found.counts.means[row], 1e-300)
            values[row] = value_draws(counts[row], _pooled([recent[row]]), mean, rng, is_shared=False)
        return {"count": counts, "value": values}


def usual_totals(by: Sequence[str]) -> list[tuple[str, ...]]:
    """Returns each key alone, and then none, for the whole."""
    return [*((name,) for name in by if len(by) > 1), ()]


def _pooled(values: list[np.ndarray]) -> np.ndarray:
    pooled = np.concatenate(values)
    return pooled if len(pooled) else np.zeros(1)


def sampled_counts(
    counts: CountDistributions,
    totals: CountDistributions,
    levels: Sequence[tuple[np.ndarray, GroupForecast]],
    number: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Returns `[series, periods, samples]` by a Gaussian copula, so that each count keeps its own distribution.

    Series share a factor for each total that they are in, and part of every factor lasts from period to period. The
    factors' sizes are those that give the totals, and the running totals, the spreads that the network forecast.

    Args:
        levels: For each kind of total, the one that each series is in, and their forecast.
    """
    (size, periods), (shifts, variances, slopes) = counts.means.shape, Moments.of(counts)
    # Poisson noise is each series' own, so only what lies beyond it can be shared.
    excess = 1 - (counts.means * counts.units).sum(1) / (variances.sum(1) + 1e-300)
    excess = excess.clip(MIN_EXCESS, 1)[:, None]
    levels = [(groups, found) for groups, found in levels if len(found.expected) < size]
    weights = _shared_weights(variances, slopes * np.sqrt(excess), levels)

    drift = np.tril(np.ones((periods, periods))) / np.sqrt(np.arange(1, periods + 1))[:, None]
    lasting = np.c_[np.full(periods, np.sqrt(LASTING_SHARE)), np.sqrt(1 - LASTING_SHARE) * drift]

    overlap = ((lasting.sum(0) ** 2).sum() - periods) / max(periods * (periods - 1), 1)  # its mean correlation

    def lasting_shares(variances: np.ndarray, slopes: np.ndarray, totals: CountDistributions) -> np.ndarray:
        """A share below 0 means that periods make up for each other, as when orders slip by a day."""
        wanted, most = Moments.of(totals[:, -1:]).variances[:, 0] - variances.sum(1), ((slopes @ lasting) ** 2).sum(1)
        return (wanted / np.maximum(most - (slopes**2).sum(1), 1e-300)).clip(-1, 1) * (periods > 1)

    def factors(shares: np.ndarray) -> np.ndarray:
        shares, noise = shares[:, None, None], rng.standard_normal((len(shares), periods, number), np.float32)
        mean, opposed = noise.mean(1, keepdims=True), (shares * overlap).clip(-MAX_OPPOSED / max(periods - 1, 1), 0)
        passing = np.sqrt(1 - opposed) * (noise - mean) + np.sqrt(1 + (periods - 1) * opposed) * mean
        lasts = lasting @ rng.standard_normal((len(shares), periods + 1, number))
        return np.sqrt(1 - shares.clip(0)) * passing + np.sqrt(shares.clip(0)) * lasts

    shares = [lasting_shares(*Moments.of(found.counts)[1:], found.totals) for _, found in levels]
    common = [factors(share) * np.sqrt(weight) for share, weight in zip(shares, weights, strict=True)]
    left = 1 - excess[:, 0] * weights.sum()
    given = sum(weight * share[groups] for weight, share, (groups, _) in zip(weights, shares, levels, strict=True))
    own = ((lasting_shares(variances, slopes, totals) - excess[:, 0] * given) / np.maximum(left, 1e-9)).clip(-1, 1)
    drawn = np.empty((size, periods, number), np.int64 if counts.is_whole else np.float64)
    for rows in _parts(size, periods * number):
        scores = factors(own[rows]) * np.sqrt(left[rows].clip(0))[:, None, None]
        for factor, (groups, _) in zip(common, levels, strict=True):
            scores += np.sqrt(excess[rows, None]) * factor[groups[rows]]
        drawn[rows] = counts[rows].amounts_at(scores + shifts[rows, :, None])
    return drawn


def _parts(size: int, numbers_in_a_row: int) -> list[slice]:
    step = max(NUMBERS_AT_ONCE // numbers_in_a_row, 1)
    return [slice(first, first + step) for first in range(0, size, step)]


class Moments(NamedTuple):
    """Of each count, `[series, periods]`, as it is sampled."""

    shifts: np.ndarray  # of its normal score. The network's mean and its quantiles differ a little, which this makes up
    variances: np.ndarray
    slopes: np.ndarray  # by which it rises with its normal score, on average

    @classmethod
    def of(cls, counts: CountDistributions) -> Moments:
        found = np.zeros((3, *counts.means.shape))
        for rows in _parts(len(counts.means), counts.means.shape[1] * len(SCORES)):
            amounts, shifts = counts[rows].amounts_at(SCORES), found[0, rows]
            for step in range(NEWTON_STEPS + 1):
                scores = SCORES - shifts[..., None]
                weights = special.softmax(-(scores**2) / 2, -1)
                means = (amounts * weights).sum(-1)
                centred = amounts - means[..., None]
                slopes = (centred * scores * weights).sum(-1)
                if step < NEWTON_STEPS:
                    gaps = np.log((counts.means[rows] + 1e-30) / (means + 1e-30)) * means
                    shifts[:] = (shifts + gaps / (slopes + 1e-3 * means + 1e-30)).clip(-MAX_SHIFT, MAX_SHIFT)
            found[1:, rows] = (centred**2 * weights).sum(-1), slopes
        return cls(*found)


def _shared_weights(
    variances: np.ndarray, loadings: np.ndarray, levels: Sequence[tuple[np.ndarray, GroupForecast]]
) -> np.ndarray:
    """Returns the share of the series' excess variance that each kind of total's factor has. They sum to 1 at most."""
    gains, wanted = np.zeros((len(levels), len(levels))), np.zeros(len(levels))
    for row, (groups, found) in enumerate(levels):
        target, members = Moments.of(found.counts).variances.sum(1), membership(groups, len(found.expected))
        weights = np.divide(1, target, np.zeros(len(target)), where=target > 1e-100) / len(target)
        wanted[row] = weights @ (target - members @ variances.sum(1))
        for column, (others, _) in enumerate(levels):
            _, firsts, both = np.unique(groups * len(groups) + others, return_index=True, return_inverse=True)
            cells = membership(both, len(firsts))
            gains[row, column] = weights[groups[firsts]] @ ((cells @ loadings) ** 2 - cells @ loadings**2).sum(1)
    shares = optimize.nnls(gains, wanted)[0] if len(levels) else wanted
    return shares / max(shares.sum(), 1)
