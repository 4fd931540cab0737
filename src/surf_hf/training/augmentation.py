"""Random changes that turn a corpus or a log into another plausible one, so that no run learns it by heart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.local_time import DAY
from surf_hf.sequences.resolution import Resolution, spread_over_tick
from surf_hf.sequences.streams import ORIGIN, Streams, offsets_of
from surf_hf.sequences.timeline import DATES, Timeline
from surf_hf.simulation.ingredients import log_uniform, smooth_noise


def vary(streams: Streams, rng: Generator, strength: float, distortion: float) -> Streams:
    """The same number of sequences, each change made with a chance in proportion to `strength`.

    Deeper changes, to how gaps and types depend on each other, are in proportion to `distortion`.
    """

    def chance(share: float) -> bool:
        return rng.random() < share * strength

    if (streams.types == ORIGIN).any() or not (streams.gaps > 0).any():
        return streams
    clock = Resolution.of(streams.gaps[streams.positions > 0])
    if clock.has_ties or clock.on_lattice:
        if rng.random() < 0.2:
            return _regroup_types(streams, rng) if chance(0.3) else streams
        streams = spread_over_tick(streams, float(clock.smallest), rng)
    if chance(0.25):
        streams = _reverse(streams)
    if chance(0.15):
        streams = _thin(streams, rng)
    if chance(0.3):
        streams = _regroup_types(streams, rng)
    for change, share in ((_superpose, 0.15), (_relabel_some, 0.25), (_distort_gaps, 0.4)):
        if distortion and rng.random() < share * distortion:
            streams = change(streams, rng)
    if chance(0.5):
        paces = np.exp(rng.choice([0, 0, 0.5]) * rng.normal(size=len(streams)))[streams.owners]
        streams = Streams.from_gaps(streams.gaps ** log_uniform(rng, 0.6, 1.5) * paces, streams.types, streams.offsets)
    return streams


def shift(streams: Streams, rng: Generator) -> Streams:
    """A context that has fallen out of date: its pace, its mix of gaps or its types differ from the present's."""
    if not streams.num_tokens or (streams.types == ORIGIN).any():
        return streams
    if rng.random() < 0.4:
        streams = _thin(streams, rng)
    if rng.random() < 0.3:
        streams = _relabel_some(streams, rng)
    if not _can_change_pace(streams):
        return streams
    if rng.random() < 0.5:
        streams = _distort_gaps(streams, rng)
    return Streams.from_gaps(
        streams.gaps * np.exp(log_uniform(rng, 0.1, 1.5) * rng.normal()), streams.types, streams.offsets
    )


def stray(streams: Streams, rng: Generator) -> Streams:
    """Half of the sequences at a pace of their own, which may be far from anything in the context."""
    if (streams.types == ORIGIN).any() or not _can_change_pace(streams):
        return streams
    strays = rng.random(len(streams)) < 0.5
    paces = np.exp(log_uniform(rng, 1, 5) * rng.normal(size=len(streams)) * strays)[streams.owners]
    return Streams.from_gaps(streams.gaps * paces, streams.types, streams.offsets)


def _can_change_pace(streams: Streams) -> bool:
    """It needs gaps, and no ties, whose tick would change with them."""
    return bool((streams.gaps > 0).any() and not (streams.gaps == 0).any())


def coarsen(streams: Streams, rng: Generator) -> Streams:
    """As a coarse clock would record the corpus, with its ties kept or spread out again."""
    positive = streams.gaps[streams.gaps > 0]
    if not len(positive):
        return streams
    tick = np.quantile(positive, rng.uniform(0.02, 0.75))
    ticks = np.floor(streams.elapsed / tick + rng.random(len(streams))[streams.owners])
    rounded = Streams.from_times(ticks, streams.types, streams.offsets)
    return rounded if rng.random() < 0.4 else spread_over_tick(rounded, 1.0, rng)


def open_windows(streams: Streams, rng: Generator) -> Streams:
    """Each sequence as if watched from its first event, which is then not seen, until shortly before its last."""
    lengths = streams.lengths
    watched = streams.cut(streams.offsets[:-1], streams.offsets[1:] - (lengths > 1))
    tails = np.where(lengths > 1, streams.gaps[streams.offsets[1:] - 1] * rng.random(len(streams)), np.nan)
    return replace(watched, types=np.where(watched.positions == 0, ORIGIN, watched.types), tails=tails)


def _reverse(streams: Streams) -> Streams:
    mirror = streams.offsets[streams.owners + 1] - 1 - streams.positions
    return Streams.from_times(-streams.elapsed[mirror], streams.types[mirror], streams.offsets)


def _thin(streams: Streams, rng: Generator) -> Streams:
    by_type = rng.uniform(0.3, 1, streams.types.max() + 1)
    kept = (rng.random(streams.num_tokens) < by_type[streams.types]) | (streams.positions < 2)
    return Streams.from_times(streams.elapsed[kept], streams.types[kept], offsets_of(np.bincount(streams.owners[kept])))


def _superpose(streams: Streams, rng: Generator) -> Streams:
    """Each sequence with the events of another that fall within it."""
    donors = streams.take(rng.permutation(len(streams)))
    times = (donors.elapsed + rng.random() * np.nanmedian(streams.gaps)) * log_uniform(rng, 1, 5)
    inside = times < streams.elapsed[streams.offsets[1:] - 1][donors.owners]
    size = streams.types.max() + 1
    types = np.r_[streams.types, donors.types[inside] + size * (size < 12 and rng.random() < 0.5)]
    owners, times = np.r_[streams.owners, donors.owners[inside]], np.r_[streams.elapsed, times[inside]]
    order = np.argsort(owners + 1j * times, kind="stable")
    return Streams.from_times(times[order], types[order], offsets_of(np.bincount(owners)))


def _relabel_some(streams: Streams, rng: Generator) -> Streams:
    """A share of the events get the type of some other event: of any sequence, or of their own."""
    count, owners = streams.num_tokens, streams.owners
    own = streams.offsets[owners] + rng.integers(streams.lengths[owners])
    donors = own if rng.random() < 0.6 else rng.integers(count, size=count)
    changed = rng.random(count) < log_uniform(rng, 0.05, 0.9)
    return replace(streams, types=np.where(changed, streams.types[donors], streams.types))


def _distort_gaps(streams: Streams, rng: Generator) -> Streams:
    """Gaps bent by their size, by the types at either end, or by a slow drift."""
    count, positive = streams.num_tokens, streams.gaps > 0
    logs = np.log(streams.gaps[positive])
    strength, factors = min(logs.std(), 1.5) * rng.uniform(0.1, 0.7), np.zeros(count)
    match rng.integers(3):
        case 0:
            factors[positive] = np.interp(logs, np.quantile(logs, np.linspace(0.02, 0.98, 5)), rng.normal(size=5))
        case 1:
            factors = rng.normal(size=streams.types.max() + 1)[np.roll(streams.types, rng.integers(2))]
        case _:
            factors = smooth_noise(rng, count, log_uniform(rng, 2, 200))
    return Streams.from_gaps(streams.gaps * np.exp(strength * factors), streams.types, streams.offsets)


def _regroup_types(streams: Streams, rng: Generator) -> Streams:
    size = streams.types.max() + 1
    if size < 8 and rng.random() < 0.4:
        # Subtypes that come in runs.
        runs = np.cumsum(rng.random(streams.num_tokens) < rng.uniform(0.3, 1))
        return replace(streams, types=streams.types + size * rng.geometric(0.5, runs[-1] + 1).clip(max=4)[runs] - size)
    groups = np.unique(rng.integers(rng.integers(1, size + 1), size=size), return_inverse=True)[1]
    return replace(streams, types=groups[streams.types])


MIN_EVENTS = 60  # of a whole log


def vary_log(log: Timeline, rng: Generator, max_events: int, strength: float = 1.0) -> Timeline:
    """A stretch of time and a choice of ids with about `max_events` at most, perhaps thinned or recorded otherwise."""

    def chance(share: float) -> bool:
        return rng.random() < share * strength

    def keep(log: Timeline, kept: np.ndarray) -> Timeline:
        return log.take(kept) if kept.sum() >= MIN_EVENTS else log

    def stretch(log: Timeline, size: int) -> Timeline:
        first = 0 if rng.random() < 0.3 else int(rng.integers(len(log) - size + 1))
        return log.take(slice(first, first + size))

    if len(log) > MIN_EVENTS and chance(0.5):
        log = stretch(log, max(int(len(log) * log_uniform(rng, 0.1, 1)), MIN_EVENTS))
    share = min(max_events / len(log), log_uniform(rng, 0.03, 1) if chance(0.25) else 1)
    if share < 1:
        log = keep(log, (rng.random(log.owners.max() + 1) < share)[log.owners])
    if chance(0.15):
        log = keep(log, (rng.random(log.codes.max() + 1) < rng.uniform(0.2, 0.9))[log.codes])
    if chance(0.15):
        log = keep(log, rng.random(len(log)) < log_uniform(rng, 0.03, 0.9))
    if len(log) > 1.5 * max_events:
        log = stretch(log, max_events)
    if log.values is not None and chance(0.15):
        log = replace(log, values=None if rng.random() < 0.5 else rng.permutation(log.values))
    if chance(0.2):
        groups = rng.integers(rng.choice([1, 3, 8]), size=log.codes.max() + 1)
        log = replace(log, codes=groups[log.codes])
    if log.axis.is_datetime and log.times[-1] - log.times[0] > 90 * DAY and chance(0.08):
        log = replace(log, times=log.times // DAY * DAY, axis=DATES)
    return log.renumbered()
