"""Whole futures of many ids: each id's count and value as `predict_df` gives them, joined by a Gaussian copula.

One common factor stands for the luck that all ids share, so that a sum over ids has an honest spread.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.forecasting.count.groups import GroupForecast
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.next_events import next_events, sample_futures
from surf_hf.forecasting.horizon.within import SCORES, WEIGHTS, WithinHorizon, at_scores
from surf_hf.forecasting.quantile_columns import check_whole_numbers

MAX_ROWS = 100_000_000
MAX_LOADING = 0.9
LEAST_SPREAD = 0.1  # the relative error that the ids' forecasts share, beside that of the whole log's total
NUM_HORIZONS, NUM_DRAWS = 56, 500  # of running totals


def sample_ids(
    histories: Histories, horizon: float, num_samples: int, attrition: bool, seed: int | None, show_progress: bool
) -> pd.DataFrame:
    """Returns the table of `sample_df`. An id's draws depend on its name and the seed, and not on the other ids."""
    check_whole_numbers(num_samples=num_samples, seed=seed)
    if len(histories) * num_samples > MAX_ROWS:
        raise InputError(
            f"{num_samples:,} samples of {len(histories):,} ids would be more than {MAX_ROWS:,} rows. Ask for fewer "
            "samples, or for some `ids` at a time: with one seed, their samples can still be added up."
        )
    if (horizons := Horizons.of(histories, horizon, attrition=attrition)) is None:
        answers = next_events(histories, horizons=[horizon], attrition=attrition)
        futures = sample_futures(histories, answers, horizon, num_samples=num_samples, seed=seed or 0)
        parts = [{"count": futures.counts() * futures.is_active}]
    else:
        spread = shared_spread(histories, horizon)

        def draw(some: Histories) -> dict[str, np.ndarray]:
            (within,) = _within_each(horizons, some, [horizon])
            copula = Copula(within, some.names, num_samples, spread, seed or 0)
            drawn = {"count": copula.counts(within).astype(np.int64 if some.source.is_whole else float)}
            if some.prepared.has_values:
                drawn["value"] = copula.values(within) * within.units.has_values
            return drawn

        parts = histories.in_batches(draw, show_progress=show_progress)
    samples, owners = np.divmod(np.arange(num_samples * len(histories)), len(histories))
    drawn = {name: np.hstack([part[name].T for part in parts]).ravel() for name in parts[0]}
    return pd.DataFrame({"sample": samples, "id": histories.ids.take(owners)} | drawn, copy=False)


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
    if (horizons := Horizons.of(histories, horizon, attrition=attrition)) is None:
        return None
    waits = np.linspace(0, horizon, NUM_HORIZONS + 1)[1:]
    if histories.prepared.has_whole_days:
        waits = np.unique(np.minimum(np.ceil(waits / DAY) * DAY, horizon))
    is_alone, spread = len(histories) == 1, shared_spread(histories, horizon)

    def summed(some: Histories) -> np.ndarray:
        """Returns `[waits, any]`: the mean, and then the quantiles of one id or the draws of several."""
        withins = _within_each(horizons, some, list(waits))
        if is_alone:
            found = [(each.value_quantiles if values else each.count_quantiles)(levels)[0] for each in withins]
        else:
            copula = Copula(withins[-1], some.names, NUM_DRAWS, spread, seed or 0)
            found = [(copula.values if values else copula.counts)(each).sum(0) for each in withins]
        return np.c_[[(each.value_means if values else each.count_means).sum() for each in withins], found]

    found = np.sum(histories.in_batches(summed), 0).T
    means, totals = found[0], found[1:] if is_alone else np.quantile(found[1:], levels, axis=0)
    if not (values and horizons.population.units.has_losses):
        totals = np.minimum.accumulate(totals[:, ::-1], axis=1)[:, ::-1]
    return np.r_[0, waits], np.r_[0, means], np.pad(totals, ((0, 0), (1, 0)))


def _within_each(horizons: Horizons, histories: Histories, waits: list[float]) -> list[WithinHorizon]:
    chances = next_events(histories, horizons=waits).chances.T if horizons.needs_waits else [None] * len(waits)
    return list(map(horizons.predict(histories).within, waits, chances))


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

    def __init__(self, within: WithinHorizon, names: list[str], num_samples: int, spread: float, seed: int) -> None:
        common = np.random.default_rng(seed).permutation(ndtri((np.arange(num_samples) + 0.5) / num_samples))
        keys = pd.util.hash_array(np.array(names, object))[:, None] + np.arange(3 * num_samples, dtype=np.uint64)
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
