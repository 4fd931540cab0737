"""Forecasts of the next event, made after each held-back event in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from tqdm.auto import tqdm

from surf_hf.evaluation.backtest.trials import NEXT_TIME, NEXT_TYPE, Trials
from surf_hf.features.windows import Pieces
from surf_hf.forecasting.by_id.attrition import Attrition
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.prepared_inputs import PreparedInputs
from surf_hf.forecasting.residuals import noise_bounds
from surf_hf.sequences.cutting import count_until, token_times
from surf_hf.sequences.labelled import Sequences
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import Streams

MAX_FORECASTS = 5000
DEADLINE_LEVELS = np.arange(0.05, 1, 0.1)
NEW_TYPE = "\0new"  # stands for every type that the past did not have


def next_event_trials(
    checked_log: CheckedLog,
    past: LogCutoff,
    splits: np.ndarray,
    attrition: Attrition,
    rng: np.random.Generator,
    *,
    show_progress: bool,
) -> list[Trials]:
    """The model reads each id up to the moment of the forecast. All else, baselines included, is from the past."""
    whole, ends = checked_log.sequences, checked_log.ends
    prepared = PreparedInputs(past.model, _with_labels_of(past.past, whole), past.context)
    streams, known = prepared.streams, past.past.to_streams(prepared.labels)
    deadlines, clock = _deadlines(known), Resolution.of(past.gaps, prepared.statistics.resolution)
    pieces = _held_back(prepared, count_until(whole, splits) + (whole.starts <= splits), rng)
    times, is_new = token_times(whole), np.array(prepared.labels) == NEW_TYPE

    found = []
    total = int((pieces.end - pieces.first_target).sum())
    with tqdm(total=total, unit="event", desc="Backtesting", disable=not show_progress, delay=2) as bar:
        for encoded in prepared.encode(pieces):
            tokens, distribution = encoded.packed.targets, encoded.distribution
            watched = ends[streams.owners[tokens]] - times[tokens]
            ongoing = tokens + 1 == streams.offsets[streams.owners[tokens] + 1]
            gaps = np.where(ongoing, watched, streams.waits[tokens])
            staying = 1 - attrition.leaving(streams.types[tokens], streams.positions[tokens])[:, None]
            ranks = staying * -np.expm1(-noise_bounds(distribution, clock, gaps, ongoing)).T
            ranks[ongoing, 1] = 1
            chances = staying * -np.expm1(-distribution.cumulative(np.tile(deadlines, (len(tokens), 1))))
            guesses = (distribution.type_probabilities() * ~is_new).argmax(1)
            found.append(
                [
                    part[distribution.history.has_scale]
                    for part in (tokens, watched, ongoing, gaps, ranks, chances, guesses)
                ]
            )
            bar.update(len(tokens))
    if not found:
        return []
    columns = [np.concatenate(parts) for parts in zip(*found, strict=True)]
    tokens, watched, ongoing, gaps, ranks, chances, guesses = (column[columns[0].argsort()] for column in columns)

    # Only deadlines that fall within the log are scored, met or not. Leaving out unfinished waits would favour haste.
    scored, met = deadlines <= watched[:, None], ~ongoing[:, None] & (gaps[:, None] <= deadlines)
    usable = scored.any(1)

    def brier(forecast: np.ndarray) -> np.ndarray:
        return ((forecast - met) ** 2 * scored).sum(1)[usable] / scored.sum(1)[usable]

    trials = []
    if usable.any():
        baselines = {
            "past gaps": brier(_share_of_gaps(known, deadlines)),
            "constant rate": brier(-np.expm1(-past.sampling_defaults.overall_rate * deadlines)),
        }
        trials.append(Trials(NEXT_TIME, brier(chances), baselines, ranks[usable].T))
    if len(past.past.labels) > 1 and not ongoing.all():
        trials.append(_type_trials(known, streams, tokens[~ongoing], guesses[~ongoing]))
    return trials


def _with_labels_of(past: Sequences, whole: Sequences) -> Sequences:
    if len(past.labels) < 2:
        return replace(whole, codes=np.zeros_like(whole.codes), labels=past.labels)
    numbers = pd.Index(past.labels).get_indexer(whole.labels)
    numbers[numbers < 0] = len(past.labels)
    return replace(whole, codes=numbers[whole.codes], labels=[*past.labels, NEW_TYPE])


def _held_back(prepared: PreparedInputs, past_tokens: np.ndarray, rng: np.random.Generator) -> Pieces:
    """Windows that predict after each token beyond a sequence's `past_tokens`: all of them, or a random share."""
    streams = prepared.streams
    pieces = Pieces.covering(streams, streams.lengths, prepared.spec)
    firsts = (streams.offsets[:-1] + past_tokens)[streams.owners[pieces.begin]]
    pieces = replace(pieces, first_target=np.maximum(pieces.first_target, firsts))
    order = rng.permutation(np.flatnonzero(pieces.first_target < pieces.end))
    return pieces.take(np.sort(order[(pieces.end - pieces.first_target)[order].cumsum() <= MAX_FORECASTS]))


def _deadlines(known: Streams) -> np.ndarray:
    """Waits spread over the past gaps. Each lies between two of them, so that no tie falls on one."""
    gaps = np.sort(known.gaps[~np.isnan(known.gaps)])
    below = np.quantile(gaps, DEADLINE_LEVELS, method="lower")
    above = np.r_[gaps, 2 * gaps[-1]][np.searchsorted(gaps, below * 1.001, side="right")]
    return np.unique((below + above) / 2)


def _share_of_gaps(known: Streams, deadlines: np.ndarray) -> np.ndarray:
    """The Kaplan-Meier estimate, which also counts the waits that had not ended."""
    waits = stats.CensoredData(known.gaps[~np.isnan(known.gaps)], right=known.tails[known.tails > 0])
    return stats.ecdf(waits).cdf.evaluate(deadlines)


def _type_trials(known: Streams, streams: Streams, tokens: np.ndarray, guesses: np.ndarray) -> Trials:
    later = np.flatnonzero(known.positions > 0)
    pairs = pd.DataFrame({"last": known.types[later - 1], "next": known.types[later]})
    commonest = np.bincount(known.types[known.types >= 0]).argmax()
    followers = pairs.value_counts().reset_index().drop_duplicates("last").set_index("last")["next"]
    markov, actual = (
        followers.reindex(streams.types[tokens], fill_value=commonest).to_numpy(),
        streams.types[tokens + 1],
    )
    baselines = {"Markov chain": 1.0 * (markov != actual), "commonest type": 1.0 * (commonest != actual)}
    return Trials(NEXT_TYPE, 1.0 * (guesses != actual), baselines)
