"""What the next-event network has made of a log: a vector for each id, and which types set off which."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.forecasting.quantile_columns import check_whole_numbers
from surf_hf.reading import EventLog
from surf_hf.sequences.cutting import joined
from surf_hf.sequences.streams import offsets_of, ranges

POOLINGS = ("mean", "last")
MAX_TYPES = 12  # the commonest are compared, unless others are named
DEFAULT_SPAN = 5  # in median gaps
HISTORY_EVENTS = 32  # before each cause, which the network reads
LONGEST_SILENCE = 3.0  # in expected events: the network has seen too few longer ones to be trusted about them
MAX_CORRECTION = 2.0


def embed(histories: Histories, *, pooling: str = "mean") -> pd.DataFrame:
    """Returns a row for each id, with its `id` and its `embedding`: a float32 array of the encoder's width.

    Args:
        pooling: "mean" averages the encoder's states after the id's events, up to the last `window` of them.
            "last" takes the state after its last event. Neither knows of the silence since then.
    """
    if pooling not in POOLINGS:
        raise InputError(f"`pooling` must be one of {', '.join(POOLINGS)}, not {pooling!r}.")
    prepared = histories.prepared
    streams, pieces = prepared.streams, Pieces.last(prepared.streams, prepared.spec)
    pieces = replace(pieces, first_target=pieces.begin) if pooling == "mean" else pieces
    sums = np.zeros((len(streams), prepared.model.config.hidden_size))
    for encoded in prepared.encode(pieces, quick=True):
        states = encoded.distribution.wall.states[0].float().cpu().numpy()
        np.add.at(sums, streams.owners[encoded.packed.targets], states)
    vectors = (sums / (pieces.end - pieces.first_target)[:, None]).astype(np.float32)
    return pd.DataFrame({"id": histories.ids, "embedding": list(vectors)})


def influence(
    histories: Histories,
    *,
    within: Any = None,
    types: Iterable[Any] | None = None,
    num_samples: int = 200,
    seed: int | None = None,
) -> pd.DataFrame:
    """Returns how many more events of each type an id has soon after an event of each type. These are associations.

    Sampled events are each taken out of their history, and the span that followed is scored with and without them.
    `extra_events` is the difference in the expected number of events of type `effect`, and `std_error` its
    sampling error. What the effects set off in turn is not counted. An id's first event is never taken out, nor one
    whose span runs past `now`, so `samples` may be 0, and the other two NaN.

    Args:
        within: The span, as a duration such as "2h" or a number in the unit of the times. By default it is about five
            median gaps, and the table's `attrs["within"]` has it. At most `lookback` later events are scored.
        types: The types to compare; by default the 12 commonest.
        num_samples: The most events of each type that are taken out.
    """
    check_whole_numbers(num_samples=num_samples, seed=seed)
    snapshot, log = histories.snapshot, histories.sequences
    if not len(gaps := snapshot.gaps[snapshot.gaps > 0]):
        raise InputError("Influence needs an id with events at different times, and this log has none.")
    if within is None:
        span = round_duration(DEFAULT_SPAN * np.median(gaps), in_seconds=log.axis.unit == "s", at_most=np.inf)
    elif not (span := log.axis.parse_duration(within)):
        raise InputError(f"`within` must be longer than zero, not {within!r}.")
    names = _chosen_types(types, snapshot.commonest_types)

    rng, ends = np.random.default_rng(seed or 0), histories.nows[log.owners]
    usable = (np.arange(len(log.times)) > log.offsets[log.owners]) & (log.times + span <= ends)
    if not usable.any():
        raise InputError(f"No event is followed by a whole span of {within or span} before `now`. Shorten `within`.")
    groups = [rng.permutation(np.flatnonzero(usable & (log.codes == log.labels.index(name)))) for name in names]
    causes = [group[:num_samples] for group in groups]
    # One id alone is its own context too, since each sample shows the network only a short stretch of it.
    context = joined(snapshot.outside, snapshot.past)
    prepared = PreparedInputs(histories.model, log, context, calendar=histories.calendar, is_in_context=True)
    readings = _rescored(prepared, histories, np.concatenate(causes), span)
    readings = readings[..., [prepared.labels.index(name) for name in names]]

    rows, parts = [], np.split(readings, offsets_of(list(map(len, causes)))[1:-1], 1)
    # A step that was taken out stays overdue, and its rate adds up without end. Yet no more can be prevented than come.
    most = np.max([part[2].mean(0) for part in parts if part.size], 0, initial=1)
    for cause, part in zip(names, parts, strict=True):
        along, silent, came = (pd.DataFrame(reading, columns=names) for reading in part)
        # The two readings are equal for a Hawkes process. The first is too small, since the effects that stay in the
        # history hint at their cause. The second is too large where an effect uses its cause up, as a next step does.
        factor = (silent.mean() / along.mean()).fillna(1).clip(1, MAX_CORRECTION)
        extra = (factor * along.mean()).clip(-most, came.mean())
        columns = {"extra_events": extra, "std_error": factor * along.sem(), "samples": len(along)}
        rows.append(pd.DataFrame({"cause": cause, "effect": names, **columns}))
    table = pd.concat(rows, ignore_index=True)
    table.attrs["within"] = pd.Timedelta(seconds=span) if log.axis.is_datetime else span
    return table


def _chosen_types(types: Iterable[Any] | None, known: list[str]) -> list[str]:
    if types is None:
        return known[:MAX_TYPES]
    names = list(dict.fromkeys(map(str, [types] if isinstance(types, str) else types)))
    if unknown := [name for name in names if name not in known] or not names:
        fault = f"has no type {unknown[0]!r}" if names else "needs at least one type in `types`"  # type: ignore[index]
        raise InputError(f"The log {fault}. Its commonest are {', '.join(map(repr, known[:5]))}.")
    return names


def _rescored(prepared: PreparedInputs, histories: Histories, causes: np.ndarray, span: float) -> np.ndarray:
    """Returns `[3, causes, types]`: the events expected in the span after each cause, less those expected without it,
    along the events that followed; the same had silence followed; and the events that came.
    """
    log = histories.sequences
    owners, starts = log.owners[causes], log.times[causes]
    begins = np.maximum(causes - HISTORY_EVENTS, log.offsets[owners])
    later = np.minimum(causes[:, None] + np.arange(1, prepared.spec.lookback + 2), log.offsets[owners + 1, None])
    times = np.where(later < log.offsets[owners + 1, None], log.times.take(later, mode="clip"), np.inf)
    stops = np.minimum(starts + span, times[:, -1])
    ends = causes + 1 + (times < stops[:, None]).sum(1)

    events, silences = ranges(begins, ends), np.zeros(len(causes))
    along, silent, came = readings = np.zeros((3, len(causes), len(prepared.labels)))
    numbers = np.array([prepared.labels.index(label) for label in log.labels])
    np.add.at(came, (np.arange(len(causes)).repeat(ends - causes - 1), numbers[log.codes[ranges(causes + 1, ends)]]), 1)
    for is_kept, sign in ((True, 1), (False, -1)):
        kept = events if is_kept else events[events != np.repeat(causes, ends - begins)]
        offsets = offsets_of(ends - begins - 1 + is_kept)
        stretches = EventLog(**log.columns_at(kept), labels=log.labels, offsets=offsets, axis=log.axis)
        firsts = offsets[:-1] + causes - begins - 1 + is_kept
        following = np.r_[stretches.times[1:], 0.0]
        following[offsets[1:] - 1] = stops
        inputs = prepared.for_sequences(stretches, histories.calendar)
        for encoded in inputs.encode(Pieces(offsets[:-1], firsts, offsets[1:]), quick=True):
            tokens, distribution = encoded.packed.targets, encoded.distribution
            samples, since = stretches.owners[tokens], stretches.times[tokens]
            low = np.maximum(starts[samples] - since, 0)
            np.add.at(along, samples, sign * distribution.cumulative_by_type(low, following[tokens] - since))
            if len(places := np.flatnonzero(tokens == firsts[samples])):
                first, samples, low = distribution.take(places), samples[places], low[places]
                if is_kept:
                    longest = first.inverse(np.full((len(places), 1), LONGEST_SILENCE))[:, 0]
                    silences[samples] = np.minimum(longest, span)
                silent[samples] += sign * first.cumulative_by_type(low, low + silences[samples])
    return readings
