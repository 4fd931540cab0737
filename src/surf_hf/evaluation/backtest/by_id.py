"""Scores `predict_df` from several origins: whether each id comes back, how often, with what value, and when it ends.

The strongest baseline is what became of the most similar ids at earlier origins of the same log.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist
from tqdm.auto import tqdm

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.evaluation.backtest.scores import LEVELS, MIN_FORECASTS, NOTHING, Scores, quantiles_in
from surf_hf.forecasting.endings import GAP_LEVEL, have_ended
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.questions import COUNT, LONG_RANGE, REMAINING, RETURN, VALUE
from surf_hf.sequences.cutting import IdIndex

MAX_WINDOWS = 8
MAX_FORECASTS = 2000  # ids × windows, beyond which there are fewer windows, and then a random share of the ids
LONG_FACTOR = 3  # the least that a long horizon is of the short one
MIN_CUTS, MAX_CUTS, MAX_CUTS_OF_FEW = 4, 8, 24  # earlier origins at which similar ids are looked for
FEW_IDS, MAX_IDS = 10, 3000  # at one of those
MIN_NEIGHBOURS, MAX_NEIGHBOURS = 10, 100
TYPE_DISTANCE, TYPE_AXES = 1.0, 8  # between ids whose last types differ, among the commonest
MAX_DISTANCES = 2_000_000  # held at once
ORIGINS, MAX_CASES = (0.0, 0.15, 0.3), 300  # of remaining times, as shares of the part held back, and the ids at each
EARLIER_CUTS, MIN_GROUP = 20, 20
QUANTILES_ONLY: dict[str, Any] = {"quantiles": LEVELS, "types": [], "next_event": False}


def histories_at(whole: Snapshot, nows: np.ndarray, rows: np.ndarray | None = None) -> Histories:
    """Returns these ids, or all that had begun, as of an origin for each id of the log."""
    snapshot = replace(whole, origin=nows, earlier=None)
    return Histories(snapshot, snapshot, snapshot.rows if rows is None else rows, whole.calendar)


def room_after(whole: Snapshot, splits: np.ndarray) -> float:
    """Returns how long a typical id is watched after its split."""
    left = whole.ends - splits
    return float(np.median(left[left > 0]))


def long_horizon(whole: Snapshot, splits: np.ndarray, horizon: float) -> float | None:
    """Returns most of the part held back. That fits only once, so it is None where there are only a few ids."""
    ages = splits - whole.events.first_times
    longest = min(room_after(whole, splits), float(np.nanmax(ages)))
    # A model with no horizon network samples paths, which would take too long to go that far.
    if (ages >= 0).sum() < MIN_FORECASTS or longest < LONG_FACTOR * horizon or whole.model.horizon_network is None:
        return None
    return max(round_duration(longest, in_seconds=whole.log.axis.unit == "s", at_most=longest), LONG_FACTOR * horizon)


def score_horizons(
    whole: Snapshot,
    splits: np.ndarray,
    horizon: float,
    far: float | None,
    rng: np.random.Generator,
    *,
    show_progress: bool,
    num_samples: int | None,
    **options: Any,
) -> list[Scores]:
    """Returns the scores of count, return and value in the windows that fit. The first also asks as `far` ahead."""
    records, room = IdIndex(whole.events), room_after(whole, splits)
    windows = int(np.clip(min(room // horizon, max(MAX_FORECASTS // len(splits), 2)), 1, MAX_WINDOWS))
    found: dict[str, list[Scores]] = {}
    for window in tqdm(range(windows), unit="window", desc="Backtesting", disable=not show_progress, delay=2):
        nows = splits + window * room / windows
        watched = (whole.ends - nows) * (1 + 1e-9)
        rows = np.flatnonzero((records.log.first_times <= nows) & (horizon <= watched))
        if not len(rows):
            continue
        rows = np.sort(rng.permutation(rows)[: MAX_FORECASTS // windows])
        histories, seed = histories_at(whole, nows, rows), int(rng.integers(2**63))
        types = len(histories.snapshot.past.labels)
        samples = num_samples or histories.sampling_defaults.num_samples(horizon, types, 1 / windows)
        asked = options | QUANTILES_ONLY | {"num_samples": samples, "seed": seed}
        for length in [horizon, far] if far and not window else [horizon]:
            if len(fitting := np.flatnonzero(length <= watched[rows])):
                table = LogForecast.of(histories, horizon=length, **asked).table
                similar = similar_counts(records, rows, nows, length, rng)
                for each in _scored(records, histories, table, length, similar):
                    question = each.question if length == horizon else LONG_RANGE + each.question
                    found.setdefault(question, []).append(replace(each.take(fitting), question=question))
    return [Scores.joined(parts) for parts in found.values()]


def _scored(
    records: IdIndex, histories: Histories, table: pd.DataFrame, horizon: float, similar: np.ndarray | None
) -> list[Scores]:
    rows, nows, has_ids = histories.rows, histories.nows, len(records.log) > 1
    counts, values = records.between(rows, nows, nows + horizon)
    last_counts, last_values = records.between(rows, nows - horizon, nows)
    expected = histories.sampling_defaults.rates * horizon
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
    if "value_mean" in table and (past_values := histories.snapshot.past.values) is not None:
        # Each id's mean value is drawn towards everyone's, by the weight of one event.
        events, sums = records.so_far(rows, nows)
        typical = (sums + np.nansum(past_values) / max(len(past_values), 1)) / (events + 1)
        baselines = {name: np.sort(quantiles * typical[:, None]) for name, quantiles in by_count.items()}
        baselines |= {"last window": last_values[:, None], NOTHING: nothing}
        scores.append(Scores.of_quantiles(VALUE, quantiles_in(table, "value"), values, baselines, table.value_mean))
    return [replace(each, horizon=horizon) for each in scores]


def similar_counts(
    records: IdIndex, rows: np.ndarray, nows: np.ndarray, horizon: float, rng: np.random.Generator
) -> np.ndarray | None:
    """Returns `[rows, neighbours]`: similar ids' counts over a horizon that had ended by `nows`, one time an id.

    None if the log is too young to hold such a horizon.
    """
    known, cuts = [], []
    for lag in _lags(records, nows, horizon):
        begun = np.flatnonzero(records.log.first_times <= nows - lag)
        known.append(np.sort(rng.permutation(begun)[:MAX_IDS]))
        cuts.append(nows[known[-1]] - lag)
    others, origins = np.concatenate(known), np.concatenate(cuts)
    if not len(others):
        return None
    last_types = records.last_event(others, origins)[1]
    commonest = np.argsort(-np.bincount(last_types + 1), kind="stable")[:TYPE_AXES] - 1
    earlier = _features(records, others, origins, horizon, commonest)
    number = min(int(np.clip(len(others) ** 0.5, MIN_NEIGHBOURS, MAX_NEIGHBOURS)), len(others))
    nearest = _nearest(_features(records, rows, nows[rows], horizon, commonest), earlier, number)
    return records.between(others, origins, origins + horizon)[0][nearest]


def _nearest(points: np.ndarray, others: np.ndarray, number: int) -> np.ndarray:
    """Returns `[points, number]` places in `others`. SciPy's trees crash on ties where denormals are flushed."""
    parts = np.array_split(points, len(points) * len(others) // MAX_DISTANCES + 1)
    nearest = (cdist(part, others, "sqeuclidean").argpartition(number - 1)[:, :number].copy() for part in parts)
    return np.concatenate(list(nearest))


def _lags(records: IdIndex, nows: np.ndarray, horizon: float) -> np.ndarray:
    """Returns how far back each earlier origin is: whole weeks, or else whole days, where the log has enough."""
    room = np.nanmax(nows - records.log.first_times) - horizon
    units = [unit for unit in (WEEK, DAY) if records.log.axis.is_datetime and MIN_CUTS * unit <= room]
    unit = units[0] if units else horizon / 2
    number = MAX_CUTS if (records.log.first_times <= nows).sum() > FEW_IDS else MAX_CUTS_OF_FEW
    return unit * (np.ceil(horizon / unit) + max(round(horizon / 2 / unit), 1) * np.arange(number))


def _features(records: IdIndex, rows: np.ndarray, origins: np.ndarray, horizon: float, types: np.ndarray) -> np.ndarray:
    last_times, last_types = records.last_event(rows, origins)
    events, age = records.so_far(rows, origins)[0], (origins - records.log.first_times[rows]) / horizon
    recent = (records.between(rows, origins - length * horizon, origins)[0] for length in (1, 4))
    columns = [*map(np.log1p, recent), np.log(0.02 + (origins - last_times) / horizon) / 2]
    columns += [np.log((events + 1) / (age + 1)), np.log1p(np.minimum(events, 10)) / 2]
    return np.c_[np.stack(columns, axis=1), TYPE_DISTANCE * (last_types[:, None] == types)]


def _time_to_show(whole: Snapshot, split: float) -> float:
    """How long the log may need to show that an id has ended. It leaves at least half of the held-back part."""
    log = whole.events
    gaps = np.diff(log.times)[np.diff(log.owners) == 0]
    return float(min(np.quantile(gaps[gaps > 0], GAP_LEVEL), (np.nanmax(whole.ends) - split) / 2))


def score_remaining(whole: Snapshot, split: float, rng: np.random.Generator) -> Scores | None:
    """Scores the remaining time of the ids that did have another event, as the forecast supposes. None if none did.

    The log cannot show an end in its last `_time_to_show`, so forecasts and outcomes alike are capped there. An id that
    stopped before then, but has not ended, has no known outcome.
    """
    records, ends, quiet = IdIndex(whole.events), whole.ends, _time_to_show(whole, split)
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
        histories, has_ended = histories_at(whole, np.full(len(ends), now), rows), np.zeros(len(ends), bool)
        snapshot = histories.snapshot
        has_ended[snapshot.past_rows] = have_ended(snapshot.past, snapshot.past_nows)
        if (baselines := _earlier_cases(records, rows, now, has_ended)) is None:
            continue
        table = LogForecast.of(histories, horizon=None, remaining=True, **QUANTILES_ONLY).table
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
    """Returns each baseline's `[rows, levels]`, from the time that was left to the ids open at earlier origins."""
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
