"""Forecasts of counts, made from several moments of the held-back part just as `predict_df` would make them."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats
from tqdm.auto import tqdm

from surf_hf.evaluation.backtest.trials import COUNT, Trials
from surf_hf.forecasting.by_id.next_events import next_events, sample_futures
from surf_hf.forecasting.by_id.sampled_counts import Counts
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.sampling.rollouts import RolloutCapWarning
from surf_hf.sequences.cutting import count_until, first_times

MAX_WINDOWS = 8
MAX_FORECASTS = 2000  # ids × windows, beyond which there are fewer windows, and then a random share of the ids
LEVELS = np.arange(0.025, 1, 0.05)


def room_after(checked_log: CheckedLog, splits: np.ndarray) -> float:
    """How long a typical id is watched after its split."""
    left = checked_log.ends - splits
    return float(np.median(left[left > 0]))


def count_trials(
    checked_log: CheckedLog,
    splits: np.ndarray,
    horizon: float,
    rng: np.random.Generator,
    *,
    attrition: bool,
    num_samples: int | None,
    max_events: int | None,
    show_progress: bool,
) -> tuple[Trials, float, int] | None:
    """The trials, with the forecast and the real number of events in all of them. None if no window fits."""
    whole, ends = checked_log.sequences, checked_log.ends
    room = room_after(checked_log, splits)
    windows = int(np.clip(min(room // horizon, max(MAX_FORECASTS // len(whole), 2)), 1, MAX_WINDOWS))
    found, capped = [], 0
    for window in tqdm(range(windows), unit="window", desc="Backtesting", disable=not show_progress, delay=2):
        nows = splits + window * room / windows
        rows = np.flatnonzero((first_times(whole) <= nows) & (horizon <= (ends - nows) * (1 + 1e-9)))
        if not len(rows):
            continue
        rows = np.sort(rng.permutation(rows)[: MAX_FORECASTS // windows])
        cutoff = checked_log.at(nows, rows, cut_context=checked_log.shares_clock)
        answers, seed = next_events(cutoff, horizon=horizon, attrition=attrition), int(rng.integers(2**63))
        with warnings.catch_warnings(record=True, action="always", category=RolloutCapWarning) as caught:
            futures = sample_futures(
                cutoff,
                answers,
                horizon,
                num_samples=num_samples,
                max_events=max_events,
                seed=seed,
                effort=1 / windows,
            )
        capped += any(warning.category is RolloutCapWarning for warning in caught)
        counts = Counts.of(futures, answers.chances)
        before, so_far, after = (count_until(whole, nows + shift)[rows] for shift in (-horizon, 0, horizon))
        actual = after - so_far
        found.append(
            [
                actual,
                counts.mean(),
                counts.cdf(actual - 1),
                counts.cdf(actual),
                _error(counts.quantiles(LEVELS), actual),
                _error(stats.poisson.ppf(LEVELS, cutoff.sampling_defaults.rates[:, None] * horizon), actual),
                np.abs(so_far - before - actual),
            ]
        )
    if capped:
        warnings.warn(
            f"In {capped} of {windows} windows some sampled paths reached the cap on events, so those counts are lower "
            "bounds. Shorten the horizon or raise max_events.",
            RolloutCapWarning,
            stacklevel=3,
        )
    if not found:
        return None
    actual, expected, low, high, errors, constant, repeated = np.concatenate(found, axis=1)
    trials = Trials(COUNT, errors, {"constant rate": constant, "last window": repeated}, np.array([low, high]))
    return trials, float(expected.sum()), int(actual.sum())


def _error(quantiles: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The ranked probability score, from quantiles. For a forecast of one number it is the absolute error."""
    misses = actual[:, None] - quantiles
    return 2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(1)
