"""Tokenizing as a `datasets.map`, and the collator that packs its rows into batches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from surf_hf.errors import InputError
from surf_hf.features.context_statistics import ContextStatistics
from surf_hf.features.packing import to_tensors
from surf_hf.features.training_example import training_example
from surf_hf.features.windows import InputSpec, Pieces
from surf_hf.sequences.labelled import as_sequences, vocabulary_of
from surf_hf.sequences.streams import Streams, offsets_of

if TYPE_CHECKING:
    from datasets import Dataset


class SurFTokenizer:
    """Maps `time` and `mark` to `waits` and `type_ids`: `dataset.map(tokenizer, batched=True, remove_columns=...)`.

    `waits` is the float64 time from each token to the next; the last is the silence up to `end`, or NaN. An unknown
    label is an error: build the tokenizer from every split, with `from_sequences`.
    """

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = vocabulary_of(labels)

    @classmethod
    def from_sequences(cls, *splits: Any, labels: Sequence[str] | None = None) -> SurFTokenizer:
        """A tokenizer for these splits. Pass a model's `config.labels` to keep their numbers."""
        return cls(vocabulary_of(labels or (), *(as_sequences(split).labels for split in splits)))

    def streams(self, source: Any) -> Streams:
        sequences = as_sequences(source)
        if unknown := set(sequences.labels) - set(self.labels):
            raise InputError(f"The tokenizer does not know the label {min(unknown)!r}. Build it from every split.")
        return sequences.to_streams(self.labels)

    def __call__(self, batch: Mapping[str, Sequence[Any]]) -> dict[str, list[np.ndarray]]:
        columns = [name for name in ("time", "mark", "start", "end") if name in batch]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*(batch[name] for name in columns), strict=True)]
        streams = self.streams(rows)
        bounds = streams.offsets[1:]
        return {"waits": np.split(streams.waits, bounds)[:-1], "type_ids": np.split(streams.types, bounds)[:-1]}

    def tokenize(self, dataset: Dataset) -> Dataset:
        return dataset.with_format(None).map(
            self, batched=True, remove_columns=dataset.column_names, keep_in_memory=True
        )


def streams_from_tokens(rows: Sequence[Mapping[str, Any]]) -> Streams:
    waits = np.concatenate([np.asarray(row["waits"], np.float64) for row in rows])
    types = np.concatenate([np.asarray(row["type_ids"], np.int64) for row in rows])
    offsets = offsets_of([len(row["waits"]) for row in rows])
    return Streams.from_gaps(np.roll(waits, 1), types, offsets, waits[offsets[1:] - 1])


class SurFCollator:
    """Packs tokenized sequences of any lengths into one batch for `model(**batch)`.

    Args:
        model: The model, or just its config.
        tokenizer: The one that made the rows.
        context: Other sequences of the same kind, read by every batch. A fine-tuned model's memory is used too.
        seed: For spreading rounded gaps over their tick.
    """

    def __init__(self, model: Any, tokenizer: SurFTokenizer, context: Any = None, seed: int = 0) -> None:
        config = getattr(model, "config", model)
        if config.labels and tokenizer.labels[: len(config.labels)] != config.labels:
            raise InputError("The tokenizer must start with the model's labels: pass labels=model.config.labels.")
        self.spec: InputSpec = config.input_spec
        self.context = Streams.empty() if context is None else tokenizer.streams(context)
        self.statistics = ContextStatistics.combined(
            getattr(model, "memory", None), self.context, len(tokenizer.labels)
        )
        self.seed = seed

    def __call__(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, torch.Tensor]:
        streams = streams_from_tokens(rows)
        pieces = Pieces.covering(streams, np.maximum(streams.predictable, 1), self.spec)
        rng = np.random.default_rng(self.seed)
        return to_tensors(
            training_example(streams, pieces, self.statistics, self.context, self.spec, pieces.capacity(self.spec), rng)
        )
