"""Batches for fine-tuning. Each is read beside statistics of the other folds, as new data will be."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from surf_hf.errors import InputError
from surf_hf.features.batches import Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.normalised_history import InputSpec
from surf_hf.features.next_event.windows import Pieces, training_example
from surf_hf.sequences.streams import Streams, ranges

NUM_FOLDS = 8
CACHE_BYTES = 1 << 30
MAX_CANDIDATES = 200_000  # events × types in a batch


def batch_targets(batch_events: int, num_types: int) -> int:
    return max(min(batch_events, MAX_CANDIDATES // num_types), 1)


def hold_out(streams: Streams, spec: InputSpec, share: float, rng: np.random.Generator) -> tuple[Pieces, Pieces]:
    """Pieces to train on and to validate on: whole sequences if there are many, and otherwise the end of each."""
    counts = streams.predictable
    usable = np.flatnonzero(counts > 0)
    if counts.sum() < 2:
        raise InputError("Fine-tuning needs at least two gaps between events, one of them to validate on.")
    kept = counts.copy()
    if len(usable) * share >= 2 or counts.max() < 2:
        kept[rng.choice(usable, max(round(len(usable) * share), 1), replace=False)] = 0
    else:
        kept -= np.ceil(counts * share).astype(np.int64) * (counts > 1)
    return Pieces.covering(streams, kept, spec), _between(streams, kept, counts, spec)


def later_folds(
    streams: Streams, times: np.ndarray, spec: InputSpec, share: float, num_folds: int
) -> tuple[Pieces, Pieces, list[Pieces]] | None:
    """Pieces to train on, those that predict the latest `share` of the events, and these by stretch of time.

    `times` are the tokens'. None if the log is too short for that.
    """
    is_predicted = streams.positions > 0
    starts = np.unique(np.quantile(times[is_predicted], 1 - share * np.arange(1, num_folds + 1) / num_folds))
    counts = [np.bincount(streams.owners[is_predicted & (times < t)], minlength=len(streams.lengths)) for t in starts]
    folds = [_between(streams, *ends, spec) for ends in pairwise([*counts, streams.predictable])]
    folds = [fold for fold in folds if len(fold)]
    if len(folds) < 3 or not counts[0].any():
        return None
    return Pieces.covering(streams, counts[0], spec), _between(streams, counts[0], streams.predictable, spec), folds


def _between(streams: Streams, skipped: np.ndarray, counts: np.ndarray, spec: InputSpec) -> Pieces:
    """Each sequence's first `counts` predictions, but for the first `skipped`."""
    everything = Pieces.covering(streams, counts, spec)
    boundaries = (streams.offsets[:-1] + skipped)[streams.owners[everything.begin]]
    later = Pieces(everything.begin, np.maximum(everything.first_target, boundaries), everything.end)
    return later.take(later.first_target < later.end)


def events_of(streams: Streams, pieces: Pieces) -> np.ndarray:
    """The tokens that the pieces predict, and the first tokens that they start from."""
    owners = streams.owners[pieces.begin]
    firsts = pieces.first_target + (pieces.first_target > streams.offsets[owners])
    return ranges(firsts, np.minimum(pieces.end + 1, streams.offsets[owners + 1]))


class FoldedBatches:
    """Call with a step for that step's batch."""

    def __init__(
        self,
        streams: Streams,
        pieces: Pieces,
        statistics: ContextStatistics,
        spec: InputSpec,
        batch_events: int,
        seed: int,
        workers: int = 0,
    ) -> None:
        self.streams, self.statistics, self.spec, self.seed = streams, statistics, spec, seed
        size = batch_targets(batch_events, statistics.num_types)
        total = int((pieces.end - pieces.first_target).sum())
        pieces = pieces.divided(max(min(size, total // NUM_FOLDS), 1))
        # Folds are contiguous, so that a summary holds few of a piece's neighbours in time.
        self.folds = [pieces.take(part) for part in np.array_split(np.arange(len(pieces)), min(NUM_FOLDS, len(pieces)))]
        rng = np.random.default_rng(seed)
        self.plan = [
            (number, batch)
            for number, fold in enumerate(self.folds)
            for batch in fold.take(rng.permutation(len(fold))).batches(size, 4 * batch_events, even=True)
        ]
        self.cache: dict[int, Arrays] = {}
        self.room = CACHE_BYTES // max(workers, 1)  # each worker has a cache of its own

    @cached_property
    def fold_statistics(self) -> list[ContextStatistics]:
        return [self.statistics.without(self.streams, events_of(self.streams, fold)) for fold in self.folds]

    def __call__(self, step: int) -> Arrays:
        epoch, place = divmod(step, len(self.plan))
        number = int(np.random.default_rng([self.seed, epoch]).permutation(len(self.plan))[place])
        if number in self.cache:
            return self.cache[number]
        fold, pieces = self.plan[number]
        rng = np.random.default_rng([self.seed, number, 1])
        statistics, capacity = self.fold_statistics[fold], pieces.capacity(self.spec)
        batch = training_example(self.streams, pieces, statistics, Streams.empty(), self.spec, capacity, rng)
        if self.room > 0:
            self.cache[number] = batch
            self.room -= sum(array.nbytes for array in batch.values())
        return batch


def validation_batches(
    streams: Streams, pieces: Pieces, statistics: ContextStatistics, spec: InputSpec, max_events: int
) -> list[Arrays]:
    """All the pieces, or a fixed random part of them with about `max_events`."""
    rng = np.random.default_rng(0)
    pieces = pieces.take(rng.permutation(len(pieces)))
    enough = int(np.searchsorted(np.cumsum(pieces.end - pieces.first_target), max_events)) + 1
    size = batch_targets(1024, statistics.num_types)
    return [
        training_example(streams, batch, statistics, Streams.empty(), spec, batch.capacity(spec), rng)
        for batch in pieces.take(np.arange(min(enough, len(pieces)))).divided(size).batches(size, 4096)
    ]
