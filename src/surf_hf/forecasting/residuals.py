"""Each gap of a log as the Exp(1) noise that it maps to, judged without the gap itself in the context."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY
from surf_hf.features.next_event.context_statistics import Rows
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.next_event.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.sequences.cutting import joined, select, token_times
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import Streams, offsets_of

FOLDS = 4
SMALL_CONTEXT = 0.25  # as a share of the events judged; a larger one can teach the calendar by itself
MIN_KNOWN_GAPS = 10  # in the history and the context together, before a gap is judged


def noise_bounds(
    distribution: PredictiveDistribution, clock: Resolution, gaps: np.ndarray, ongoing: np.ndarray
) -> np.ndarray:
    """Returns Λ of the least and greatest wait of each gap, `[2, positions]`. An `ongoing` gap has no greatest."""
    low, high = distribution.cumulative(np.stack(clock.interval(gaps), axis=1)).T
    return np.array([low, np.where(ongoing, np.inf, high)])


@dataclass(frozen=True)
class Residuals(Rows):
    """One entry a gap, by sequence and then by time. A sequence's last may be the silence that lasts until `now`."""

    rows: np.ndarray  # in the histories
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
    def of(cls, histories: Histories, *, show_progress: bool = False) -> Residuals:
        sequences = histories.sequences
        offsets, times = offsets_of(sequences.token_counts), token_times(sequences)
        rows = np.repeat(np.arange(len(sequences)), sequences.token_counts)
        ongoing = np.diff(rows, append=-1) != 0
        ends = np.where(ongoing, histories.nows[rows], np.roll(times, -1))
        bounds = np.full((2, len(times)), np.nan)
        with tqdm(total=len(times), unit="event", desc="Scoring", disable=not show_progress, delay=2) as bar:
            for members, prepared in _folds(histories):
                streams, resolution = prepared.streams, prepared.resolution()
                for encoded in prepared.encode(Pieces.covering(streams, streams.lengths, prepared.spec)):
                    owners, history = streams.owners[encoded.packed.targets], encoded.history
                    tokens = offsets[members[owners]] + history.position
                    gaps = ends[tokens] - times[tokens]
                    if prepared.has_whole_days:
                        # All of now's date is known to be empty, and the clock takes half a day off every gap.
                        known = prepared.known_until(ends[tokens]) + DAY / 2
                        gaps = np.where(ongoing[tokens], known - times[tokens], gaps)
                    judged = history.has_scale & (history.position + history.statistics.gaps.num_gaps >= MIN_KNOWN_GAPS)
                    found = noise_bounds(encoded.distribution, resolution.take(owners), gaps, ongoing[tokens])
                    bounds[:, tokens] = np.where(judged, found, np.nan)
                    bar.update(len(tokens))
        return cls(rows, times, ends, ongoing, *bounds).take(~np.isnan(bounds[0]) & ~(ongoing & (ends == times)))


def _folds(histories: Histories) -> Iterator[tuple[np.ndarray, PreparedInputs]]:
    """Yields groups of the ids, each with the other groups as context: a gap would vouch for itself."""
    past, outside = histories.snapshot.past, histories.snapshot.outside
    folds = np.arange(len(past)) % FOLDS
    own = folds[pd.Index(histories.snapshot.past_rows).get_indexer(histories.rows)]
    for fold in np.unique(own):
        members, others = np.flatnonzero(own == fold), np.flatnonzero(folds != fold)
        context = joined(outside, select(past, others)) if len(others) else outside
        prepared = PreparedInputs(
            histories.model, select(histories.sequences, members), context, calendar=histories.calendar
        )
        if prepared.learns_calendar and prepared.context.num_tokens < SMALL_CONTEXT * prepared.streams.num_tokens:
            _use_whole_calendar(prepared)
        yield members, prepared


def _use_whole_calendar(prepared: PreparedInputs) -> None:
    """A calendar learned only from earlier events would be surprised by a log's first nights and weekends."""
    clock = CalendarClock.fit(np.r_[prepared.context.event_dates, prepared.streams.event_dates], prepared.calendar)
    prepared.statistics, prepared.learns_calendar = prepared.statistics_with(Streams.empty(), clock), False
