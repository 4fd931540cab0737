"""Whether each id comes back, how often and with what value, forecast by `predict_df` from several moments."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist
from tqdm.auto import tqdm

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.evaluation.backtest.scores import LEVELS, MIN_FORECASTS, NOTHING, Scores, quantiles_in
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.endings import GAP_LEVEL, have_ended
from surf_hf.forecasting.horizon.direct_columns import direct_columns
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.forecasting.next_event.sampling.rollouts import RolloutCapWarning
from surf_hf.questions import COUNT, REMAINING, RETURN, VALUE, long_range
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


def score_horizons(
    checked_log: CheckedLog,
    splits: np.ndarray,
    horizon: float,
    far: float | None,
    rng: np.random.Generator,
    *,
    show_progress: bool,
    attrition: bool,
    **sampling: Any,
) -> list[Scores]:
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
            scores = _scored(records, cutoff, table, far, similar_counts(records, rows, nows, far, rng))
            found += [replace(each.take(fitting), question=long_range(each.question)) for each in scores]
    if capped:
        warnings.warn(
            f"In {capped} of {windows} windows some sampled paths reached the cap on events, so those counts are lower "
            "bounds. Shorten the horizon or raise max_events.",
            RolloutCapWarning,
            stacklevel=3,
        )
    questions = dict.fromkeys(each.question for each in found)
    by_question = ([each for each in found if each.question == question] for question in questions)
    return [Scores.joined(parts) for parts in by_question]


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
) -> list[Scores]:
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
    scores = [Scores.of_quantiles(COUNT, quantiles_in(table, "count"), counts, baselines, table.count_mean)]
    if has_ids:
        scores.append(Scores.of_chances(RETURN, table.event_probability.to_numpy(), counts > 0, chances))
    if "value_mean" in table and cutoff.past.values is not None:
        # Each id's mean value is drawn towards everyone's, by the weight of one event.
        events, sums = records.so_far(rows, nows)
        typical = (sums + np.nansum(cutoff.past.values) / max(len(cutoff.past.values), 1)) / (events + 1)
        baselines = {name: np.sort(quantiles * typical[:, None]) for name, quantiles in by_count.items()}
        baselines |= {"last window": last_values[:, None], NOTHING: nothing}
        scores.append(Scores.of_quantiles(VALUE, quantiles_in(table, "value"), values, baselines, table.value_mean))
    return [replace(each, horizon=horizon) for each in scores]


MIN_CUTS, MAX_CUTS, MAX_CUTS_OF_FEW = 4, 8, 24
FEW_IDS, MAX_IDS = 10, 3000  # at one earlier moment
MIN_NEIGHBOURS, MAX_NEIGHBOURS = 10, 100
TYPE_DISTANCE, TYPE_AXES = 1.0, 8  # between ids whose last types differ, among the commonest
MAX_DISTANCES = 2_000_000  # held at once


def similar_counts(
    records: IdIndex, rows: np.ndarray, nows: np.ndarray, horizon: float, rng: np.random.Generator
) -> np.ndarray | None:
    """[rows, neighbours] their counts over a horizon that had ended by `nows`, which has a time for every id.

    None if the log is too young to hold such a horizon.
    """
    known, cuts = [], []
    for lag in _lags(records, nows, horizon):
        begun = np.flatnonzero(records.log.first_times <= nows - lag)
        known.append(np.sort(rng.permutation(begun)[:MAX_IDS]))
        cuts.append(nows[known[-1]] - lag)
    others, moments = np.concatenate(known), np.concatenate(cuts)
    if not len(others):
        return None
    last_types = records.last_event(others, moments)[1]
    commonest = np.argsort(-np.bincount(last_types + 1), kind="stable")[:TYPE_AXES] - 1
    earlier = _features(records, others, moments, horizon, commonest)
    number = min(int(np.clip(len(others) ** 0.5, MIN_NEIGHBOURS, MAX_NEIGHBOURS)), len(others))
    nearest = _nearest(_features(records, rows, nows[rows], horizon, commonest), earlier, number)
    return records.between(others, moments, moments + horizon)[0][nearest]


def _nearest(points: np.ndarray, others: np.ndarray, number: int) -> np.ndarray:
    """[points, number] places in `others`. SciPy's trees crash on ties if the process flushes denormal numbers."""
    parts = np.array_split(points, len(points) * len(others) // MAX_DISTANCES + 1)
    return np.concatenate(
        [cdist(part, others, "sqeuclidean").argpartition(number - 1)[:, :number].copy() for part in parts]
    )


def _lags(records: IdIndex, nows: np.ndarray, horizon: float) -> np.ndarray:
    """Whole weeks back, or else whole days, if the log has dates and enough of them."""
    room = np.nanmax(nows - records.log.first_times) - horizon
    units = [unit for unit in (WEEK, DAY) if records.log.axis.is_datetime and MIN_CUTS * unit <= room]
    unit = units[0] if units else horizon / 2
    number = MAX_CUTS if (records.log.first_times <= nows).sum() > FEW_IDS else MAX_CUTS_OF_FEW
    return unit * (np.ceil(horizon / unit) + max(round(horizon / 2 / unit), 1) * np.arange(number))


def _features(records: IdIndex, rows: np.ndarray, moments: np.ndarray, horizon: float, types: np.ndarray) -> np.ndarray:
    last_times, last_types = records.last_event(rows, moments)
    events, age = records.so_far(rows, moments)[0], (moments - records.log.first_times[rows]) / horizon
    recent = (records.between(rows, moments - length * horizon, moments)[0] for length in (1, 4))
    columns = [*map(np.log1p, recent), np.log(0.02 + (moments - last_times) / horizon) / 2]
    columns += [np.log((events + 1) / (age + 1)), np.log1p(np.minimum(events, 10)) / 2]
    return np.c_[np.stack(columns, axis=1), TYPE_DISTANCE * (last_types[:, None] == types)]


ORIGINS = (0.0, 0.15, 0.3)  # as shares of the part held back
MAX_CASES = 300  # at one origin
EARLIER_CUTS, MIN_GROUP = 20, 20


def _time_to_show(checked_log: CheckedLog, split: float) -> float:
    """How long the log may need to show that an id has ended. It leaves at least half of the held-back part."""
    whole = checked_log.log
    gaps = np.diff(whole.times)[np.diff(whole.owners) == 0]
    return float(min(np.quantile(gaps[gaps > 0], GAP_LEVEL), (np.nanmax(checked_log.ends) - split) / 2))


def score_remaining(checked_log: CheckedLog, split: float, rng: np.random.Generator) -> Scores | None:
    """Of the ids that did have another event, as the forecast supposes. None if there was none.

    The log cannot show an end in its last `_time_to_show`, so forecasts and outcomes alike are capped there. An id that
    stopped before then, but has not ended, has no known outcome.
    """
    records, ends, quiet = IdIndex(checked_log.log), checked_log.ends, _time_to_show(checked_log, split)
    begun = np.flatnonzero(~np.isnan(records.log.first_times))
    lasts = np.full(len(ends), np.nan)
    lasts[begun] = records.last_event(begun, ends[begun])[0]
    is_known = have_ended(records.log, ends) | (lasts >= ends - quiet)
    found, asked = [], []
    for now in split + (np.nanmax(ends) - split) * np.array(ORIGINS):
        rows = np.flatnonzero((records.log.first_times <= now) & (lasts > now) & (ends - quiet > now) & is_known)
        rows = np.sort(rng.permutation(rows)[:MAX_CASES])
        if not len(rows):
            continue
        cutoff = checked_log.at(np.full(len(ends), now), rows, cut_context=True)
        has_ended = np.zeros(len(ends), bool)
        has_ended[cutoff.past_rows] = have_ended(cutoff.past, cutoff.past_nows)
        baselines = _earlier_cases(records, rows, now, has_ended)
        if baselines is None or (horizons := Horizons.of(cutoff)) is None:
            continue
        table = pd.DataFrame(direct_columns(horizons, levels=LEVELS, remaining=True))
        caps = (ends[rows] - quiet - now)[:, None]
        baselines = {name: np.minimum(quantiles, caps) for name, quantiles in baselines.items()}
        quantiles, actual = np.fmin(quantiles_in(table, "remaining"), caps), np.minimum(lasts[rows] - now, caps[:, 0])
        found.append(Scores.of_quantiles(REMAINING, quantiles, actual, baselines))
        asked.append(rows)
    if not found:
        return None
    # One id's errors are alike, so they must fall in one block when their noise is measured.
    return Scores.joined(found).take(np.concatenate(asked).argsort(kind="stable"))


def _earlier_cases(records: IdIndex, rows: np.ndarray, now: float, ended: np.ndarray) -> dict[str, np.ndarray] | None:
    """[rows, levels] from the time that was left to the ids open at earlier moments, as far as it was known by now."""
    begun = np.flatnonzero(records.log.first_times <= now)
    lasts = records.last_event(begun, np.full(len(begun), now))[0]
    cuts = np.linspace(records.log.first_times[begun].min(), now, EARLIER_CUTS + 2)[1:-1]
    places, numbers = np.nonzero((records.log.first_times[begun, None] <= cuts) & (lasts[:, None] > cuts))
    if not len(places):
        return None
    left, has_ended = lasts[places] - cuts[numbers], ended[begun[places]]

    def quantiles(chosen: np.ndarray) -> np.ndarray:
        """By Kaplan-Meier, so that the long cases, which are less often seen to end, count in full."""
        cdf = stats.ecdf(stats.CensoredData(left[chosen & has_ended], right=left[chosen & ~has_ended])).cdf
        return np.r_[cdf.quantiles, np.inf][np.searchsorted(cdf.probabilities, LEVELS)]

    overall = np.tile(quantiles(np.ones(len(left), bool)), (len(rows), 1))
    if len(records.log.labels) < 2:
        return {"earlier cases": overall}
    earlier_types, by_type = records.last_event(begun[places], cuts[numbers])[1], overall.copy()
    types = records.last_event(rows, np.full(len(rows), now))[1]
    for number in np.unique(types):
        if (earlier_types == number).sum() >= MIN_GROUP:
            by_type[types == number] = quantiles(earlier_types == number)
    return {"same last type": by_type, "earlier cases": overall}
