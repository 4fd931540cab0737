"""What a log is tokenized into: gaps and type ids. Gaps are stored, since differences of times would round them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surf_hf.reading import EventLog

ORIGIN = -1  # type id of the token that opens an observation window
ABSENT = -2  # type id of a place before a sequence's first token


def ranges(begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The concatenation of `arange(begin, end)` for each pair."""
    lengths = ends - begins
    return np.arange(lengths.sum()) + np.repeat(ends - np.cumsum(lengths), lengths)


def offsets_of(lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def are_ongoing(firsts: np.ndarray, lasts: np.ndarray) -> bool:
    """Whether sequences began at different times, and most have not yet had time to outlast the longest."""
    if not len(firsts):
        return False
    longest = (lasts - firsts).max()
    return bool(np.ptp(firsts) > 0.0503 * longest and np.median(lasts.max() - firsts) < 1.2503 * longest)


@dataclass(frozen=True)
class Streams:
    """Any number of non-empty sequences, end to end."""

    gaps: np.ndarray  # [tokens] float64 time since the previous token, NaN for a sequence's first
    types: np.ndarray  # [tokens]
    elapsed: np.ndarray  # [tokens] float64 time since the sequence's first token
    offsets: np.ndarray  # [sequences + 1]
    tails: np.ndarray  # [sequences] silence observed after the last token, NaN if unknown
    ongoing: bool = False  # the record ends at one moment, in the midst of the sequences
    values: np.ndarray | None = None  # [tokens] NaN where missing
    origins: np.ndarray | None = None  # [sequences] the first token's Unix time, NaN where times are not dates

    @classmethod
    def of(cls, log: EventLog, vocabulary: Sequence[str]) -> Streams:
        """The sequences that have any token. A known start becomes an origin token, and a known end a tail."""
        numbers = {label: number for number, label in enumerate(vocabulary)}
        types = np.array([numbers[label] for label in log.labels], np.int64)[log.codes]
        opened, counts = ~np.isnan(log.watched_from), log.token_counts
        times = np.insert(log.times, log.offsets[:-1][opened], log.watched_from[opened])
        types = np.insert(types, log.offsets[:-1][opened], ORIGIN)
        offsets = offsets_of(counts[counts > 0])
        firsts, lasts = times[offsets[:-1]], times[offsets[1:] - 1]
        streams = cls.from_times(times, types, offsets, log.watched_until[counts > 0] - lasts)
        values = None if log.values is None else np.insert(log.values, log.offsets[:-1][opened], np.nan)
        origins = firsts if log.axis.is_datetime else None
        return replace(streams, ongoing=are_ongoing(firsts, lasts), values=values, origins=origins)

    def to_log(self, labels: list[str]) -> EventLog:
        """Of streams without observation windows, each starting at time 0."""
        return EventLog(times=self.elapsed, codes=self.types, labels=labels, offsets=self.offsets)

    @classmethod
    def from_times(
        cls, times: np.ndarray, types: np.ndarray, offsets: np.ndarray, tails: np.ndarray | None = None
    ) -> Streams:
        firsts = offsets[:-1]
        gaps = np.diff(times, prepend=np.nan)
        gaps[firsts] = np.nan
        elapsed = times - np.repeat(times[firsts], np.diff(offsets))
        return cls(gaps, types, elapsed, offsets, np.full(len(firsts), np.nan) if tails is None else tails)

    @classmethod
    def from_gaps(
        cls, gaps: np.ndarray, types: np.ndarray, offsets: np.ndarray, tails: np.ndarray | None = None
    ) -> Streams:
        """The gap of each sequence's first token is ignored."""
        firsts, gaps = offsets[:-1], gaps.astype(np.float64)
        gaps[firsts] = 0
        # Summed sequence by sequence, so that a neighbour's size costs no digits.
        elapsed = np.concatenate([part.cumsum() for part in np.split(gaps, firsts[1:])])
        gaps[firsts] = np.nan
        return cls(gaps, types, elapsed, offsets, np.full(len(firsts), np.nan) if tails is None else tails)

    @classmethod
    def empty(cls) -> Streams:
        return cls.from_times(np.zeros(0), np.zeros(0, np.int64), np.zeros(1, np.int64))

    @classmethod
    def concatenate(cls, parts: Sequence[Streams]) -> Streams:
        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])

        def optional(name: str, sizes: list[int]) -> np.ndarray | None:
            arrays = [getattr(part, name) for part in parts]
            if all(array is None for array in arrays):
                return None
            return np.concatenate([np.full(n, np.nan) if a is None else a for a, n in zip(arrays, sizes, strict=True)])

        values = optional("values", [part.num_tokens for part in parts])
        origins = optional("origins", [len(part) for part in parts])
        offsets, ongoing = offsets_of(joined("lengths")), any(part.ongoing for part in parts)
        gaps, types, elapsed, tails = map(joined, ("gaps", "types", "elapsed", "tails"))
        return cls(gaps, types, elapsed, offsets, tails, ongoing, values, origins)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_tokens(self) -> int:
        return len(self.gaps)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def predictable(self) -> np.ndarray:
        """How many of each sequence's tokens are followed by an event or by a known silence."""
        return self.lengths - np.isnan(self.tails)

    @cached_property
    def owners(self) -> np.ndarray:
        """The sequence of each token."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def positions(self) -> np.ndarray:
        return np.arange(self.num_tokens) - self.offsets[self.owners]

    @cached_property
    def waits(self) -> np.ndarray:
        """The time from each token to the next, or the tail after a sequence's last."""
        waits = np.roll(self.gaps, -1)
        waits[self.offsets[1:] - 1] = self.tails
        return waits

    @cached_property
    def times(self) -> np.ndarray:
        """Each token's Unix time, NaN where times are not dates."""
        return np.full(self.num_tokens, np.nan) if self.origins is None else self.origins[self.owners] + self.elapsed

    @property
    def event_dates(self) -> np.ndarray:
        """The Unix times of the events that have one."""
        return self.times[~np.isnan(self.times) & (self.types != ORIGIN)]

    def totals(self, width: int) -> np.ndarray:
        """Returns the `running_totals` for this width, which are kept."""
        if width not in (kept := vars(self).setdefault("_totals", {})):
            kept[width] = running_totals(self.gaps, self.positions, width)
        return kept[width]

    @cached_property
    def longest(self) -> np.ndarray:
        """The longest gap up to each token, 0 before the first."""
        return self._running_max(np.where(self.gaps > 0, self.gaps, 0.0))

    @cached_property
    def smallest(self) -> np.ndarray:
        """The smallest positive gap up to each token, infinite before the first."""
        return -self._running_max(np.where(self.gaps > 0, -self.gaps, -np.inf))

    def _running_max(self, values: np.ndarray) -> np.ndarray:
        # Complex numbers compare by their real part first, which restarts the maximum at each sequence.
        keyed = self.owners.astype(np.complex128)
        keyed.imag = values
        return np.maximum.accumulate(keyed).imag

    def last_sequences(self, num_tokens: int) -> Streams:
        """The fewest sequences at the end that hold so many tokens, or all."""
        first = np.searchsorted(self.offsets, max(self.num_tokens - num_tokens, 0), side="right") - 1
        return self.take(np.arange(first, len(self)))

    def take(self, sequences: np.ndarray) -> Streams:
        return self.cut(self.offsets[sequences], self.offsets[sequences + 1])

    def cut(self, begins: np.ndarray, ends: np.ndarray) -> Streams:
        """Each token range, which must lie within one sequence, as a sequence of its own."""
        tokens, offsets = ranges(begins, ends), offsets_of(ends - begins)
        gaps = self.gaps[tokens]
        gaps[offsets[:-1]] = np.nan
        elapsed = self.elapsed[tokens] - np.repeat(self.elapsed[begins], ends - begins)
        owners = self.owners[begins]
        tails = np.where(ends == self.offsets[owners + 1], self.tails[owners], np.nan)
        values = None if self.values is None else self.values[tokens]
        origins = None if self.origins is None else self.origins[owners] + self.elapsed[begins]
        return Streams(gaps, self.types[tokens], elapsed, offsets, tails, False, values, origins)


COUNT, SUM, SQUARES = 0, 1, 2
# For two spans of recent gaps: each gap's deviation from the mean times the recent one, and the latter's square.
PRODUCTS, RECENT_SQUARES = slice(3, 5), slice(5, 7)
NUM_TOTALS = 7


def _moments(gaps: np.ndarray) -> np.ndarray:
    positive = gaps > 0
    logs = np.log(np.where(positive, gaps, 1.0))
    return np.stack([positive, logs, logs**2], axis=-1)


def _deviation_terms(moments: np.ndarray, before: np.ndarray, recent: np.ndarray) -> np.ndarray:
    """From [n, 3] moments of a gap, [n, 3] totals before it, and [n, spans, 3] totals of the last gaps before it."""
    mean = before[:, SUM] / np.maximum(before[:, COUNT], 1)
    deviations = (recent[..., SUM] - recent[..., COUNT] * mean[:, None]) / np.maximum(recent[..., COUNT], 1)
    deviations *= moments[:, COUNT, None]
    return np.c_[deviations * (moments[:, SUM] - mean)[:, None], deviations**2]


def _spans(width: int) -> np.ndarray:
    """Of the recent events whose pace is compared with the whole history's."""
    return np.array([8, min(48, width)])


def running_totals(gaps: np.ndarray, positions: np.ndarray, width: int) -> np.ndarray:
    """[tokens, NUM_TOTALS] up to and including each token's gap. `width` is how many gaps `totals_after` gets."""
    tokens = np.arange(len(gaps))

    def within_sequences(terms: np.ndarray) -> np.ndarray:
        totals = terms.cumsum(0)
        return totals - totals[tokens - positions]  # a first token has no gap, so adds nothing

    moments = _moments(gaps)
    totals = within_sequences(moments)
    before = totals - moments
    recent = np.stack([before - before[tokens - np.minimum(span, positions)] for span in _spans(width)], axis=1)
    return np.c_[totals, within_sequences(_deviation_terms(moments, before, recent))]


def totals_after(totals: np.ndarray, earlier_gaps: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The totals one gap later. `earlier_gaps` is [n, width] newest first."""
    spans = _spans(earlier_gaps.shape[1])
    earlier = earlier_gaps[:, : spans[-1]]
    within = np.arange(earlier.shape[1])[:, None] < spans
    positive = earlier > 0
    recent = np.stack([positive @ within.astype(float), np.log(np.where(positive, earlier, 1.0)) @ within], axis=-1)
    moments = _moments(gaps)
    return totals + np.c_[moments, _deviation_terms(moments, totals, recent)]
