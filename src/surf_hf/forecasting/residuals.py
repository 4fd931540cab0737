"""Each gap of a log as the Exp(1) noise that it maps to, judged without the gap itself in the context."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from tqdm.auto import tqdm

from surf_hf.data.features.recent import Rows
from surf_hf.data.resolution import Resolution
from surf_hf.data.sequences import Sequences
from surf_hf.data.streams import offsets_of
from surf_hf.data.windows import Pieces
from surf_hf.forecasting.cutting import joined, select
from surf_hf.forecasting.outlook import Outlook
from surf_hf.forecasting.snapshot import Snapshot
from surf_hf.forecasting.task import Task

FOLDS = 4
MIN_KNOWN_GAPS = 10  # in the history and the context together, before a gap is judged


def token_times(sequences: Sequences) -> np.ndarray:
    """The time of each token of the sequences' streams."""
    opened = ~np.isnan(sequences.starts)
    return np.insert(sequences.times, sequences.offsets[:-1][opened], sequences.starts[opened])


def noise_bounds(outlook: Outlook, clock: Resolution, gaps: np.ndarray, ongoing: np.ndarray) -> np.ndarray:
    """[2, positions] Λ of the least and greatest wait that each gap stands for. An `ongoing` one has no greatest."""
    low, high = outlook.cumulative(np.stack(clock.interval(gaps), axis=1)).T
    return np.array([low, np.where(ongoing, np.inf, high)])


@dataclass(frozen=True)
class Residuals(Rows):
    """One entry a gap, by sequence and then by time. A sequence's last may be the silence that lasts until `now`."""

    rows: np.ndarray  # in the snapshot
    starts: np.ndarray
    ends: np.ndarray
    ongoing: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def typical(self) -> np.ndarray:
        """The mean of an Exp(1) variable between `low` and `high`."""
        width = np.clip(self.high - self.low, 0, 50)
        return self.low + np.where(width > 1e-6, 1 - width / np.expm1(np.maximum(width, 1e-6)), width / 2)

    @classmethod
    def of(cls, snapshot: Snapshot, *, show_progress: bool = False) -> Residuals:
        sequences = snapshot.sequences
        offsets, times = offsets_of(sequences.token_counts), token_times(sequences)
        rows = np.repeat(np.arange(len(sequences)), sequences.token_counts)
        ongoing = np.diff(rows, append=-1) != 0
        ends = np.where(ongoing, snapshot.nows[rows], np.roll(times, -1))
        bounds = np.full((2, len(times)), np.nan)
        with tqdm(total=len(times), unit="event", desc="Scoring", disable=not show_progress, delay=2) as bar:
            for members, task in _folds(snapshot):
                streams, resolution = task.streams, task.resolution()
                for encoded in task.encode(Pieces.covering(streams, streams.lengths, task.spec)):
                    owners, view = streams.owners[encoded.packed.targets], encoded.view
                    tokens = offsets[members[owners]] + view.position
                    gaps = ends[tokens] - times[tokens]
                    judged = view.has_scale & (view.position + view.summary.gaps.num_gaps >= MIN_KNOWN_GAPS)
                    found = noise_bounds(encoded.outlook, resolution.take(owners), gaps, ongoing[tokens])
                    bounds[:, tokens] = np.where(judged, found, np.nan)
                    bar.update(len(tokens))
        return cls(rows, times, ends, ongoing, *bounds).take(~np.isnan(bounds[0]) & ~(ongoing & (ends == times)))


def _folds(snapshot: Snapshot) -> Iterator[tuple[np.ndarray, Task]]:
    """Groups of the snapshot's rows, each with the other groups as context: a gap would vouch for itself."""
    folds = np.arange(len(snapshot.past)) % FOLDS
    for fold in np.unique(folds[snapshot.chosen]):
        members, others = np.flatnonzero(folds[snapshot.chosen] == fold), np.flatnonzero(folds != fold)
        context = joined(snapshot.outside, select(snapshot.past, others)) if len(others) else snapshot.outside
        yield members, Task(snapshot.model, select(snapshot.sequences, members), context)
