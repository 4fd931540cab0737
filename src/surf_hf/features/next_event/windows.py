"""Cuts sequences into the windows that the encoder reads."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surf_hf.checkpoints.formats import Format
from surf_hf.features.next_event.context_statistics import RecentEvents, Rows
from surf_hf.features.next_event.normalised_history import MATCH_DEPTH
from surf_hf.sequences.streams import Streams, offsets_of, ranges


@dataclass(frozen=True)
class InputSpec:
    """Which inputs a model reads. `SurFConfig.input_spec` gives a model's own."""

    lookback: int
    window: int
    context_events: int
    recall: bool
    label_free: bool
    format: Format
    time_scale: float | None = None  # with one, the model reads the paper's inputs alone

    @property
    def reads_statistics(self) -> bool:
        return self.recall or self.label_free

    def recent(self, streams: Streams, tokens: np.ndarray) -> RecentEvents:
        return RecentEvents.at(
            streams, tokens, self.lookback + MATCH_DEPTH, with_totals=True, with_values=self.format.reads_values
        )


@dataclass(frozen=True)
class Pieces(Rows):
    """Tokens `begin` to `end` are encoded, and what follows each of those from `first_target` is predicted."""

    begin: np.ndarray
    first_target: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.begin)

    def capacity(self, spec: InputSpec) -> int:
        """A row length that holds every piece. Short rows make attention cheap, but each repeats the context."""
        return max(int((self.end - self.begin).max()), 48 + 3 * spec.context_events)

    @classmethod
    def covering(cls, streams: Streams, counts: np.ndarray, spec: InputSpec) -> Pieces:
        """Windows that predict once after each of every sequence's first `counts` tokens."""
        stride = spec.window - spec.lookback
        windows = np.where(counts > 0, cls._window_of(counts - 1, spec) + 1, 0)
        sequence, number = np.repeat(np.arange(len(counts)), windows), ranges(np.zeros_like(windows), windows)
        first, begin = streams.offsets[sequence], number * stride
        end = np.minimum(begin + spec.window, counts[sequence])
        return cls(first + begin, first + begin + spec.lookback * (number > 0), first + end)

    @classmethod
    def last(cls, streams: Streams, spec: InputSpec) -> Pieces:
        """Returns, for each sequence, the window of `covering` that ends with its last token."""
        number = cls._window_of(streams.lengths - 1, spec)
        begin = streams.offsets[:-1] + number * (spec.window - spec.lookback)
        return cls(begin, streams.offsets[1:] - 1, streams.offsets[1:])

    def divided(self, max_targets: int) -> Pieces:
        """The same predictions in pieces of at most `max_targets`, each still encoded from its window's start."""
        parts = -(-(self.end - self.first_target) // max_targets)
        whole = self.take(np.repeat(np.arange(len(self)), parts))
        firsts = whole.first_target + ranges(np.zeros_like(parts), parts) * max_targets
        return Pieces(whole.begin, firsts, np.minimum(firsts + max_targets, whole.end))

    def batches(self, max_targets: int, max_tokens: int, *, even: bool = False) -> Iterator[Pieces]:
        """Runs of pieces within both limits, or of one piece. If `even`, the last is about as large as the rest."""
        tokens, targets = offsets_of(self.end - self.begin), offsets_of(self.end - self.first_target)
        first = 0
        while first < len(self):
            left = targets[-1] - targets[first]
            size = -(-left // -(-left // max_targets)) if even else max_targets
            by_targets = np.searchsorted(targets, targets[first] + size, side="right")
            after = max(
                min(by_targets, np.searchsorted(tokens, tokens[first] + max_tokens, side="right")) - 1, first + 1
            )
            yield self.take(np.arange(first, after))
            first = int(after)

    @staticmethod
    def _window_of(positions: np.ndarray, spec: InputSpec) -> np.ndarray:
        return np.maximum(positions - spec.lookback, 0) // (spec.window - spec.lookback)
