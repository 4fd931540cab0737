"""Sequences and their context, prepared for one model and walked in bounded batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from surf_hf.errors import InputError
from surf_hf.features.context_statistics import ContextStatistics
from surf_hf.features.normalised_history import NormalisedHistory
from surf_hf.features.packing import Packed, pack, to_tensors
from surf_hf.features.windows import Pieces
from surf_hf.forecasting.predictive_distribution import PredictiveDistribution
from surf_hf.modeling.attention import PackedRows
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.sequences.labelled import as_sequences, vocabulary_of
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import Streams

MAX_TOKENS = 4096  # encoded at once
MAX_TARGETS = 1024  # predicted at once
MAX_CANDIDATES = 100_000  # targets × types at once
FOLD_GROWTH = 1.5  # a long history is summarised anew each time it grows by this factor
FOLD_MIN_SHARE = 0.05  # of the context's size, below which the history would not change the statistics


@dataclass(frozen=True)
class Encoded:
    packed: Packed
    inputs: dict[str, Tensor]
    rows: PackedRows
    distribution: PredictiveDistribution

    @property
    def history(self) -> NormalisedHistory:
        return self.packed.history


class PreparedInputs:
    """What every question starts from: tokens, a vocabulary, the context's summary and each sequence's tick."""

    def __init__(
        self, model: SurFPreTrainedModel, sequences: Any, context: Any = None, name: str = "sequences"
    ) -> None:
        self.model, self.spec = model, model.config.input_spec
        self.sequences = as_sequences(sequences, name)
        others = as_sequences([] if context is None else context, "the context")
        if self.sequences.labels and not self.sequences.is_marked:
            others = others.unmarked()
        self.labels = vocabulary_of(model.config.labels or (), others.labels, self.sequences.labels)
        self.streams, self.context = self.sequences.to_streams(self.labels), others.to_streams(self.labels)
        self.statistics = ContextStatistics.combined(model.memory, self.context, len(self.labels))

    def resolution(self) -> Resolution:
        return Resolution.per_sequence(self.streams, self.statistics.resolution)

    @property
    def batch_targets(self) -> int:
        return max(min(MAX_TARGETS, MAX_CANDIDATES // len(self.labels)), 1)

    @property
    def last_times(self) -> np.ndarray:
        """The time of each sequence's last event, or its start if it has none."""
        sequences = self.sequences
        lasts = np.r_[np.nan, sequences.times][sequences.offsets[1:]]
        return np.where(np.diff(sequences.offsets) > 0, lasts, sequences.starts)

    @property
    def has_scale(self) -> np.ndarray:
        """Whether each sequence can be forecast."""
        return (self.streams.longest[self.streams.offsets[1:] - 1] > 0) | (self.statistics.longest > 0)

    def per_sequence(self, values: ArrayLike, name: str) -> np.ndarray:
        """One number, or one a sequence, as one a sequence."""
        raw = np.asarray(values)
        if raw.dtype.kind not in "iuf" or not np.isfinite(raw).all() or raw.shape not in ((), (len(self.sequences),)):
            raise InputError(
                f"{name} must be a finite number in the unit of the times, not {values!r}. "
                "predict_df takes dates and durations."
            )
        return np.broadcast_to(raw.astype(np.float64), len(self.sequences))

    def silence(self, now: ArrayLike | None) -> np.ndarray:
        """The time from each sequence's last event to `now`, once it is clear that all can be forecast."""
        if (self.sequences.token_counts == 0).any():
            raise InputError("The history is empty. Supply at least one event, or start, when watching began.")
        if not self.has_scale.all():
            raise InputError(
                "There is no time scale to forecast on: the history has no two events at different times. Supply "
                "a longer history, or context (other sequences of the same kind), or use a fine-tuned model."
            )
        lasts = self.last_times
        nows = lasts if now is None else self.per_sequence(now, "now")
        for number in np.flatnonzero(nows < lasts)[:1]:
            raise InputError(
                f"now ({nows[number]}) is before the last event ({lasts[number]}). Cut the history at now."
            )
        return nows - lasts

    def encode(self, pieces: Pieces, *, keep: bool = False, max_targets: int | None = None) -> Iterator[Encoded]:
        """The pieces' predictions, a batch at a time and not necessarily in order."""
        limit = min(max_targets or MAX_TARGETS, self.batch_targets)
        for statistics, group in self._by_statistics(pieces):
            for batch in group.divided(limit).batches(limit, MAX_TOKENS):
                packed = pack(self.streams, batch, statistics, self.context, self.spec, batch.capacity(self.spec))
                inputs = to_tensors(packed.inputs, self.model.device)
                with evaluating(self.model):
                    states, refined, rows = self.model.encode(inputs, keep=keep)
                distribution = PredictiveDistribution.of(
                    self.model, packed.history, (states, refined), inputs, torch.float64
                )
                yield Encoded(packed, inputs, rows, distribution)

    def _by_statistics(self, pieces: Pieces) -> Iterator[tuple[ContextStatistics, Pieces]]:
        """Pieces with their statistics: of the context, and of the earlier part of a history longer than the window."""
        streams, spec = self.streams, self.spec
        begins = streams.positions[pieces.begin]
        growths = np.floor(np.log(np.maximum((begins + spec.lookback) / spec.window, 1)) / np.log(FOLD_GROWTH))
        pasts = np.where(begins > 0, spec.window * FOLD_GROWTH**growths, 0).astype(np.int64)
        pasts[pasts < FOLD_MIN_SHARE * self.statistics.type_counts.sum()] = 0
        if (plain := pasts == 0).any():
            yield self.statistics, pieces.take(plain)
        folded, ends = pieces.take(~plain), (pieces.begin - begins + pasts)[~plain]
        bounds = np.flatnonzero(np.diff(ends, prepend=-1, append=-1))
        for first, after in pairwise(bounds):
            yield self.statistics_with_past(int(ends[first])), folded.take(np.arange(first, after))

    def statistics_with_past(self, end: int) -> ContextStatistics:
        """The statistics of the context and of one sequence's tokens before `end`."""
        past = self.streams.cut(self.streams.offsets[self.streams.owners[[end - 1]]], np.array([end]))
        return ContextStatistics.combined(
            self.model.memory, Streams.concatenate([self.context, past]), len(self.labels)
        )
