"""Whether each id comes back, how often and with what value, forecast by `predict_df` from several moments."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from tqdm.auto import tqdm

from surf_hf.evaluation.backtest.similar_ids import similar_counts
from surf_hf.evaluation.backtest.trials import LEVELS, MIN_FORECASTS, NOTHING, Trials, quantiles_in
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.horizon.direct_columns import direct_columns
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.forecasting.next_event.sampling.rollouts import RolloutCapWarning
from surf_hf.questions import COUNT, RETURN, VALUE, long_range
from surf_hf.sequences.id_index import IdIndex

MAX_WINDOWS = 8
MAX_FORECASTS = 2000  # ids × windows, beyond which there are fewer windows, and then a random share of the ids
LONG_FACTOR = 3  # the least that a long horizon is of the short one


def room_after(checked_log: CheckedLog, splits: np.ndarray) -> float:
    """How long a typical id is watched after its split."""
    left = checked_log.ends - splits
    return float(np.median(left[left > 0]))


def long_horizon(checked_log: CheckedLog, splits: np.ndarray, horizon: float) -> float | None:
    """Most of the part held back. It fits only once, so a few ids would make too few forecasts."""
    room, begun = room_after(checked_log, splits), checked_log.log.first_times <= splits
    longest = min(room, float((splits - checked_log.log.first_times)[begun].max()))
    if begun.sum() < MIN_FORECASTS or longest < LONG_FACTOR * horizon:
        return None
    length = round_duration(longest, in_seconds=checked_log.axis.unit == "s", at_most=longest)
    return length if length >= LONG_FACTOR * horizon else LONG_FACTOR * horizon


def horizon_trials(
    checked_log: CheckedLog,
    splits: np.ndarray,
    horizon: float,
    far: float | None,
    rng: np.random.Generator,
    *,
    show_progress: bool,
    attrition: bool,
    **sampling: Any,
) -> list[Trials]:
    """Empty if no window fits. The first also asks as `far` ahead. `sampling` has options of `predict_df`."""
    records, ends, room = IdIndex(checked_log.log), checked_log.ends, room_after(checked_log, splits)
    windows = int(np.clip(min(room // horizon, max(MAX_FORECASTS // len(splits), 2)), 1, MAX_WINDOWS))
    found, capped = [], 0
    for window in tqdm(range(windows), unit="window", desc="Backtesting", disable=not show_progress, delay=2):
        nows = splits + window * room / windows
        watched = (ends - nows) * (1 + 1e-9)
        rows = np.flatnonzero((records.log.first_times <= nows) & (horizon <= watched))
        if not len(rows):
            continue
        rows = np.sort(rng.permutation(rows)[: MAX_FORECASTS // windows])
        cutoff = checked_log.at(nows, rows, cut_context=checked_log.shares_clock)
        with warnings.catch_warnings(record=True, action="always", category=RolloutCapWarning) as caught:
            horizons = Horizons.of(cutoff, attrition=attrition)
            seed = int(rng.integers(2**63))
            table = _forecast(cutoff, horizons, horizon, 1 / windows, attrition=attrition, seed=seed, **sampling)
        capped += any(warning.category is RolloutCapWarning for warning in caught)
        found += _scored(records, cutoff, table, horizon, similar_counts(records, rows, nows, horizon, rng))
        # Sampled paths would take too long to go that far.
        if window == 0 and far and horizons is not None and len(fitting := np.flatnonzero(far <= watched[rows])):
            table = pd.DataFrame(direct_columns(horizons, levels=LEVELS, horizon=far))
            trials = _scored(records, cutoff, table, far, similar_counts(records, rows, nows, far, rng))
            found += [replace(each.take(fitting), question=long_range(each.question)) for each in trials]
    if capped:
        warnings.warn(
            f"In {capped} of {windows} windows some sampled paths reached the cap on events, so those counts are lower "
            "bounds. Shorten the horizon or raise max_events.",
            RolloutCapWarning,
            stacklevel=3,
        )
    questions = dict.fromkeys(each.question for each in found)
    by_question = ([each for each in found if each.question == question] for question in questions)
    return [Trials.joined(parts) for parts in by_question]


def _forecast(
    cutoff: LogCutoff,
    horizons: Horizons | None,
    horizon: float,
    effort: float,
    *,
    num_samples: int | None,
    **sampling: Any,
) -> pd.DataFrame:
    """`predict_df`'s columns about the horizon. Those about the next event would take most of the time."""
    if horizons is None:
        sampling["num_samples"] = num_samples or cutoff.sampling_defaults.num_samples(
            horizon, len(cutoff.past.labels), effort
        )
        return LogForecast.of(cutoff, horizon=horizon, quantiles=LEVELS, types=[], **sampling).table
    return pd.DataFrame(direct_columns(horizons, levels=LEVELS, horizon=horizon))


def _scored(
    records: IdIndex, cutoff: LogCutoff, table: pd.DataFrame, horizon: float, similar: np.ndarray | None
) -> list[Trials]:
    rows, nows, has_ids = cutoff.rows, cutoff.nows, len(records.log) > 1
    (counts, values), (last_counts, last_values) = (
        records.between(rows, start, end) for start, end in ((nows, nows + horizon), (nows - horizon, nows))
    )
    expected = cutoff.sampling_defaults.rates * horizon
    by_count = {"constant rate": stats.poisson.ppf(LEVELS, expected[:, None])}
    chances = {"constant rate": -np.expm1(-expected)}
    if similar is not None:
        name = "similar ids" if has_ids else "similar windows"
        by_count[name] = np.quantile(similar, LEVELS, axis=1, method="inverted_cdf").T
        chances[name] = (similar > 0).mean(1)
        chances["overall share"] = np.full(len(rows), chances[name].mean())

    nothing = np.zeros((len(rows), 1))
    chances[NOTHING] = nothing[:, 0]
    baselines = by_count | {"last window": last_counts[:, None], NOTHING: nothing}
    trials = [Trials.of_quantiles(COUNT, quantiles_in(table, "count"), counts, baselines, table.count_mean)]
    if has_ids:
        trials.append(Trials.of_chances(RETURN, table.event_probability.to_numpy(), counts > 0, chances))
    if "value_mean" in table and cutoff.past.values is not None:
        # Each id's mean value is drawn towards everyone's, by the weight of one event.
        events, sums = records.so_far(rows, nows)
        typical = (sums + np.nansum(cutoff.past.values) / max(len(cutoff.past.values), 1)) / (events + 1)
        baselines = {name: np.sort(quantiles * typical[:, None]) for name, quantiles in by_count.items()}
        baselines |= {"last window": last_values[:, None], NOTHING: nothing}
        trials.append(Trials.of_quantiles(VALUE, quantiles_in(table, "value"), values, baselines, table.value_mean))
    return [replace(each, horizon=horizon) for each in trials]
