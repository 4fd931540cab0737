"""Whole futures of many ids: each id's count and value as `predict_df` gives them, joined by a Gaussian copula.

One common factor stands for the luck that all ids share, so that a sum over ids has an honest spread.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.forecasting.count.groups import GroupForecast
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.next_events import next_events, sample_futures, wait_chances
from surf_hf.forecasting.horizon.within import SCORES, WEIGHTS, WithinHorizon, at_scores
from surf_hf.forecasting.next_event.next_event import next_distributions
from surf_hf.forecasting.quantile_columns import check_whole_numbers

MAX_ROWS = 100_000_000
MAX_LOADING = 0.9
LEAST_SPREAD = 0.1  # the relative error that the ids' forecasts share, beside that of the whole log's total
NUM_HORIZONS, NUM_DRAWS = 56, 500  # of running totals


def sample_ids(
    histories: Histories, horizon: float, *, num_samples: int, attrition: bool, seed: int | None, show_progress: bool
) -> pd.DataFrame:
    """Returns the table of `sample_df`. An id's draws depend on its name and the seed, and not on the other ids."""
    check_whole_numbers(num_samples=num_samples, seed=seed)
    if len(histories) * num_samples > MAX_ROWS:
        raise InputError(
            f"{num_samples:,} samples of {len(histories):,} ids would be more than {MAX_ROWS:,} rows. Ask for fewer "
            "samples, or for some `ids` at a time: with one seed, their samples can still be added up."
        )
    counts, values = np.zeros((num_samples, len(histories)), np.int64 if histories.source.is_whole else float), None
    if (horizons := Horizons.of(histories, attrition=attrition)) is None:
        answers = next_events(histories, horizon=horizon, attrition=attrition)
        futures = sample_futures(histories, answers, horizon, num_samples=num_samples, seed=seed or 0)
        counts = (futures.counts() * futures.is_active).T
    else:
        values = np.zeros(counts.shape) if histories.prepared.has_values else None
        for places, _, within, copula in _walk(horizons, np.array([horizon]), num_samples, seed or 0, show_progress):
            counts[:, places] = copula.counts(within).T
            if values is not None and horizons.population.units.has_values:
                values[:, places] = copula.values(within).T
    samples, owners = np.divmod(np.arange(counts.size), len(histories))
    table = {"sample": samples, "id": histories.ids.take(owners), "count": counts.ravel()}
    return pd.DataFrame(table | ({} if values is None else {"value": values.ravel()}), copy=False)


def running_totals(
    histories: Histories,
    horizon: float,
    levels: np.ndarray,
    *,
    values: bool = False,
    attrition: bool = True,
    seed: int | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Returns waits from 0 to the horizon, and the mean and `[levels, waits]` quantiles of the ids' total by each.

    The total is of counts, or of `values`. One id's quantiles are `predict_df`'s. None if there is no horizon network.
    """
    if (horizons := Horizons.of(histories, attrition=attrition)) is None:
        return None
    waits = np.linspace(0, horizon, NUM_HORIZONS + 1)[1:]
    if histories.prepared.has_whole_days:
        waits = np.unique(np.minimum(np.ceil(waits / DAY) * DAY, horizon))
    is_alone = len(histories) == 1
    means, totals = np.zeros(len(waits)), np.zeros((len(levels) if is_alone else NUM_DRAWS, len(waits)))
    for _, column, within, copula in _walk(horizons, waits, 1 if is_alone else NUM_DRAWS, seed or 0, False):
        means[column] += (within.value_means if values else within.count_means).sum()
        if is_alone:
            totals[:, column] = (within.value_quantiles if values else within.count_quantiles)(levels)[0]
        else:
            totals[:, column] += (copula.values if values else copula.counts)(within).sum(0)
    totals = totals if is_alone else np.quantile(totals, levels, axis=0)
    if not (values and horizons.population.units.has_losses):
        totals = np.minimum.accumulate(totals[:, ::-1], axis=1)[:, ::-1]
    return np.r_[0, waits], np.r_[0, means], np.pad(totals, ((0, 0), (1, 0)))


def _walk(
    horizons: Horizons, waits: np.ndarray, num_samples: int, seed: int, show_progress: bool
) -> Iterator[tuple[slice, int, WithinHorizon, Copula]]:
    """Yields a batch's places, the number of a wait, what its ids do within that wait, and the batch's draws."""
    histories, prepared = horizons.histories, horizons.histories.prepared
    chances = np.ones((len(histories), len(waits)))
    if horizons.needs_waits:
        for rows, distribution in next_distributions(prepared, histories.nows):
            nows, resolution = histories.nows[rows], prepared.resolution().take(rows)
            distribution = distribution.after(distribution.silence[:, 0] + (prepared.known_until(nows) - nows))
            chances[rows] = np.transpose([wait_chances(prepared, distribution, resolution, nows, w) for w in waits])
    common = np.random.default_rng(seed).permutation(ndtri((np.arange(num_samples) + 0.5) / num_samples))
    spread = shared_spread(histories, waits[-1])
    for batch in horizons.batches(waits[-1], show_progress=show_progress):
        copula, names = None, histories.source.names_of(histories.rows[batch.places])
        for column in reversed(range(len(waits))):
            reach = prepared.reach(histories.nows[batch.places], waits[column])
            within = horizons.within(batch, reach, chances[batch.places, column])
            copula = copula or Copula(within, names, common, spread, seed)
            yield batch.places, column, within, copula


def shared_spread(histories: Histories, horizon: float) -> float:
    """Returns the relative standard deviation of the common factor: mostly the whole log's, beyond Poisson noise."""
    if (past := histories.snapshot.counts_under(histories.calendar)) is None:
        return 2 * LEAST_SPREAD
    whole = GroupForecast.of_whole(
        histories.model.with_count_network(), past, past.on_ticks(past.until + np.array([0, horizon]))
    ).counts
    mean = max(float(whole.means[0, 0]), 1.0)
    return float(np.sqrt(max(whole.variances()[0, 0] - mean, 0) / mean**2 + LEAST_SPREAD**2))


class Copula:
    """The ranks of some ids' outcomes in each sample, `[ids, samples]`."""

    def __init__(self, within: WithinHorizon, names: list[str], common: np.ndarray, spread: float, seed: int) -> None:
        keys = pd.util.hash_array(np.array(names, object))[:, None] + np.arange(3 * len(common), dtype=np.uint64)
        bits = pd.util.hash_array((pd.util.hash_array(keys.ravel()) + np.uint64(seed % 2**64)).ravel()) >> np.uint64(12)
        own, self.value_noise, self.rounding = np.split(((bits + 0.5) / 2**52).reshape(keys.shape), 3, axis=1)
        # Each id's loading makes its mean move by `spread` for one standard deviation of the common factor.
        scores = -ndtri((within.chances[:, None] * ndtr(-SCORES)).clip(1e-300, 1 - 1e-12))
        slopes = within.chances * ((within.count_table * scores) @ WEIGHTS)
        loadings = np.minimum(spread * within.count_means / np.maximum(slopes, 1e-300), MAX_LOADING)[:, None]
        self.above = ndtr(-(loadings * common + np.sqrt(1 - loadings**2) * ndtri(own)))

    def _scores(self, within: WithinHorizon) -> tuple[np.ndarray, np.ndarray]:
        """Returns whether there is any event, and the count's normal score if so."""
        shares = self.above / np.maximum(within.chances[:, None], 1e-300)
        return shares < 1, -ndtri(shares.clip(1e-12, 1 - 1e-12))

    def counts(self, within: WithinHorizon) -> np.ndarray:
        has_any, scores = self._scores(within)
        counts = at_scores(within.count_table, scores)
        return has_any * (np.floor(counts + self.rounding) if within.is_whole else counts)

    def values(self, within: WithinHorizon) -> np.ndarray:
        has_any, scores = self._scores(within)
        counts, table = within.count_table, within.value_table
        # A sum follows its count as far as the count's own spread explains its spread.
        of_count, of_value = (
            np.sqrt((x - (x @ WEIGHTS)[:, None]) ** 2 @ WEIGHTS) / (np.abs(x) @ WEIGHTS + 1e-300)
            for x in (counts, table)
        )
        shared = np.minimum(of_count / np.maximum(of_value, 1e-300), 1)[:, None]
        return has_any * at_scores(table, shared * scores + np.sqrt(1 - shared**2) * ndtri(self.value_noise))
