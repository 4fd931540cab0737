"""Forecasts of the next event, made after each held-back event in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from tqdm.auto import tqdm

from surf_hf.evaluation.backtest.scores import Scores
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.horizon.next_events import departures_of
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.residuals import noise_bounds
from surf_hf.questions import NEXT_TIME, NEXT_TYPE
from surf_hf.reading import EventLog
from surf_hf.sequences.cutting import count_until, select, token_times
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import Streams

MAX_FORECASTS = 3000
DEADLINE_LEVELS = np.arange(0.05, 1, 0.1)
NEW_TYPE = "\0new"  # stands for every type that the past did not have


def score_next_events(
    past: Histories, rng: np.random.Generator, *, attrition: bool, show_progress: bool
) -> list[Scores]:
    """Scores the next time and type. The model reads each id up to the forecast, and all else only up to the split.

    An id may have no next event. A model that gives the wait supposing that there is one is scored, like the
    baselines, on the waits that ended, given that they ended before the log did.
    """
    snapshot = past.snapshot
    rows = np.flatnonzero(snapshot.events.token_counts)  # streams have no place for an empty sequence
    whole, ends, splits = select(snapshot.events, rows), snapshot.ends[rows], snapshot.nows[rows]
    labelled, is_several = _with_labels_of(snapshot.past, whole), len(snapshot.past) > 1
    prepared = PreparedInputs(past.model, labelled, snapshot.context, calendar=past.calendar, is_in_context=is_several)
    checkpoint, has_silences = prepared.spec.format, len(whole) > 1 and bool((ends > whole.last_times).any())
    is_conditional = checkpoint.reads_silences and attrition and has_silences
    leaving = departures_of(past, attrition).leaving
    streams, known = prepared.streams, Streams.of(snapshot.past, prepared.labels)
    deadlines, clock = _deadlines(known), Resolution.of(snapshot.gaps, prepared.statistics.resolution)
    clock = prepared.resolution().take(0) if prepared.has_whole_days else clock
    pieces = _held_back(prepared, count_until(whole, splits) + (whole.watched_from <= splits), rng)
    times, is_new = token_times(whole), np.array(prepared.labels) == NEW_TYPE

    found = []
    total = int((pieces.end - pieces.first_target).sum())
    with tqdm(total=total, unit="event", desc="Backtesting", disable=not show_progress, delay=2) as bar:
        for encoded in prepared.encode(pieces):
            tokens, distribution = encoded.packed.targets, encoded.distribution
            watched = ends[streams.owners[tokens]] - times[tokens]
            ongoing = tokens + 1 == streams.offsets[streams.owners[tokens] + 1]
            gaps = np.where(ongoing, watched, streams.waits[tokens])
            staying = 1 - leaving(streams.types[tokens], streams.positions[tokens])[:, None]
            ranks = staying * -np.expm1(-noise_bounds(distribution, clock, gaps, ongoing)).T
            ranks[ongoing, 1] = 1
            chances = staying * -np.expm1(-distribution.cumulative(np.tile(deadlines, (len(tokens), 1))))
            if is_conditional:
                in_time = -np.expm1(-distribution.cumulative(clock.interval(watched)[1][:, None]))
                ranks, chances = _given(ranks, in_time), _given(chances, in_time)
            predictions = (distribution.type_probabilities() * ~is_new).argmax(1)
            medians = distribution.inverse(np.full((len(tokens), 1), np.log(2)))[:, 0]
            misses = np.where(ongoing, np.nan, np.abs(medians - gaps))
            parts = (tokens, watched, ongoing, gaps, ranks, chances, predictions, misses)
            found.append([part[distribution.history.has_scale] for part in parts])
            bar.update(len(tokens))
    if not found:
        return []
    columns = [np.concatenate(parts) for parts in zip(*found, strict=True)]
    order = columns[0].argsort()
    tokens, watched, ongoing, gaps, ranks, chances, predictions, misses = (column[order] for column in columns)

    # Only deadlines that fall within the log are scored, met or not. Leaving out unfinished waits would favour haste.
    scored, met = deadlines <= watched[:, None], ~ongoing[:, None] & (gaps[:, None] <= deadlines)
    usable = scored.any(1) & ~(ongoing & is_conditional)

    def brier(forecast: np.ndarray) -> np.ndarray:
        return ((forecast - met) ** 2 * scored).sum(1)[usable] / scored.sum(1)[usable]

    scores = []
    if usable.any():
        rate = past.sampling_defaults.overall_rate
        cdfs = {"past gaps": _share_of_gaps(known), "constant rate": lambda waits: -np.expm1(-rate * waits)}
        reach = clock.interval(watched)[1][:, None]
        baselines = {
            name: brier(_given(cdf(deadlines), cdf(reach)) if is_conditional else cdf(deadlines))
            for name, cdf in cdfs.items()
        }
        scores.append(Scores(NEXT_TIME, brier(chances), baselines, ranks[usable].T, misses=misses[usable]))
    if len(snapshot.past.labels) > 1 and not ongoing.all():
        scores.append(_score_types(known, streams, tokens[~ongoing], predictions[~ongoing]))
    return scores


def _given(chances: np.ndarray, in_time: np.ndarray) -> np.ndarray:
    return np.minimum(chances / np.maximum(in_time, 1e-300), 1)


def _with_labels_of(past: EventLog, whole: EventLog) -> EventLog:
    if len(past.labels) < 2:
        return replace(whole, codes=np.zeros_like(whole.codes), labels=past.labels)
    numbers = pd.Index(past.labels).get_indexer(whole.labels)
    numbers[numbers < 0] = len(past.labels)
    return replace(whole, codes=numbers[whole.codes], labels=[*past.labels, NEW_TYPE])


def _held_back(prepared: PreparedInputs, past_tokens: np.ndarray, rng: np.random.Generator) -> Pieces:
    """Returns windows that predict after each token beyond a sequence's `past_tokens`, or a random share of them."""
    streams = prepared.streams
    pieces = Pieces.covering(streams, streams.lengths, prepared.spec)
    firsts = (streams.offsets[:-1] + past_tokens)[streams.owners[pieces.begin]]
    pieces = replace(pieces, first_target=np.maximum(pieces.first_target, firsts))
    order = rng.permutation(np.flatnonzero(pieces.first_target < pieces.end))
    return pieces.take(np.sort(order[(pieces.end - pieces.first_target)[order].cumsum() <= MAX_FORECASTS]))


def _deadlines(known: Streams) -> np.ndarray:
    """Returns waits spread over the past gaps. Each lies between two of them, so that no tie falls on one."""
    gaps = np.sort(known.gaps[~np.isnan(known.gaps)])
    below = np.quantile(gaps, DEADLINE_LEVELS, method="lower")
    above = np.r_[gaps, 2 * gaps[-1]][np.searchsorted(gaps, below * 1.001, side="right")]
    return np.unique((below + above) / 2)


def _share_of_gaps(known: Streams) -> Callable[[np.ndarray], np.ndarray]:
    """The Kaplan-Meier estimate, which also counts the waits that had not ended."""
    waits = stats.CensoredData(known.gaps[~np.isnan(known.gaps)], right=known.tails[known.tails > 0])
    return stats.ecdf(waits).cdf.evaluate


def _score_types(known: Streams, streams: Streams, tokens: np.ndarray, predictions: np.ndarray) -> Scores:
    later = np.flatnonzero(known.positions > 0)
    pairs = pd.DataFrame({"last": known.types[later - 1], "next": known.types[later]})
    commonest = np.bincount(known.types[known.types >= 0]).argmax()
    followers = pairs.value_counts().reset_index().drop_duplicates("last").set_index("last")["next"]
    markov, actual = (
        followers.reindex(streams.types[tokens], fill_value=commonest).to_numpy(),
        streams.types[tokens + 1],
    )
    baselines = {"Markov chain": 1.0 * (markov != actual), "commonest type": 1.0 * (commonest != actual)}
    return Scores(NEXT_TYPE, 1.0 * (predictions != actual), baselines, misses=predictions != actual)
