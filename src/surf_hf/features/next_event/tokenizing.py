"""Tokenizing as a `datasets.map`, and the collator that packs its rows into batches."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from surf_hf.checkpoints import resolve_checkpoint
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import CheckpointError, InputError
from surf_hf.features.batches import to_tensors
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.normalised_history import InputSpec
from surf_hf.features.next_event.windows import Pieces, pack, training_example
from surf_hf.reading import TimeAxis, time_axis_of
from surf_hf.sequences.labelled import PLAIN_NUMBERS, as_sequences, vocabulary_of
from surf_hf.sequences.streams import Streams, offsets_of

if TYPE_CHECKING:
    from datasets import Dataset

TOKENIZER_FILE = "surf_tokenizer.json"
CLASS_COLUMNS = ("label", "labels")


class SurFTokenizer:
    """Maps `time` and `mark` to `waits` and `type_ids`: `dataset.map(tokenizer, batched=True, remove_columns=...)`.

    `waits` is the float64 time from each token to the next; the last is the silence up to `end`, or NaN. An unknown
    label is an error: build the tokenizer from every split, with `from_sequences`.

    Rows with a `value` also get `values`. If `axis` says that times are dates, each gets its `origin`, the first time.
    A column `label` or `labels`, which holds each sequence's class, is kept.
    """

    def __init__(self, labels: Sequence[str], axis: TimeAxis = PLAIN_NUMBERS, *, is_open: bool = False) -> None:
        self.labels, self.axis, self.is_open = list(labels) if is_open else vocabulary_of(labels), axis, is_open
        self._process = os.getpid()

    @classmethod
    def from_sequences(cls, *splits: Any, labels: Sequence[str] | None = None) -> SurFTokenizer:
        """A tokenizer for these splits. Pass a model's `config.labels` to keep their numbers."""
        checked = [as_sequences(split) for split in splits]
        axes = {split.axis for split in checked}
        vocabulary = vocabulary_of(labels or (), *(split.labels for split in checked))
        return cls(vocabulary, axes.pop() if len(axes) == 1 else PLAIN_NUMBERS)

    def save_pretrained(self, save_directory: str | os.PathLike, **_: Any) -> None:
        """Beside a model's files, as `transformers.Trainer` does with its `processing_class`."""
        Path(save_directory).mkdir(parents=True, exist_ok=True)
        settings = {"labels": self.labels, "axis": asdict(self.axis)}
        Path(save_directory, TOKENIZER_FILE).write_text(json.dumps(settings, indent=1) + "\n", encoding="utf-8")

    @classmethod
    def from_pretrained(cls, name: str | os.PathLike, **options: Any) -> SurFTokenizer:
        """Loads the tokenizer of a folder, a shipped checkpoint or a Hub repository. `options` are for the Hub.

        A checkpoint that was saved without one gives a tokenizer that starts with its labels, if it has any, and
        numbers new labels as it meets them.
        """
        from transformers.utils import cached_file

        def read(filename: str) -> Any:
            path = cached_file(source, filename, _raise_exceptions_for_missing_entries=False, **options)
            return path and json.loads(Path(path).read_bytes())

        source = resolve_checkpoint(name)
        try:
            if settings := read(TOKENIZER_FILE):
                return cls(settings["labels"], TimeAxis(**settings["axis"]))
            if not (config := read("config.json")) or config["model_type"] != "surf":
                raise OSError("it is not a SurF checkpoint")
            return cls(config.get("labels") or (), is_open=True)
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise CheckpointError(f"Cannot read {TOKENIZER_FILE} in {name}: {error}") from None

    def streams(self, source: Any) -> Streams:
        sequences = as_sequences(source)
        if self.is_open and self._process == os.getpid():  # copies in other processes would each number them apart
            self.labels = vocabulary_of(self.labels, sequences.labels)
        if unknown := set(sequences.labels) - set(self.labels):
            raise InputError(f"The tokenizer does not know the label {min(unknown)!r}. Build it from every split.")
        return Streams.of(sequences, self.labels)

    def __call__(self, batch: Mapping[str, Sequence[Any]]) -> dict[str, list[np.ndarray]]:
        columns = [name for name in ("time", "mark", "value", "start", "end") if name in batch]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*(batch[name] for name in columns), strict=True)]
        sequences = replace(as_sequences(rows), axis=self.axis)
        streams, kept = self.streams(sequences), np.flatnonzero(sequences.token_counts).tolist()
        bounds = streams.offsets[1:]
        flat = {"waits": streams.waits, "type_ids": streams.types, "values": streams.values}
        tokens = {name: np.split(array, bounds)[:-1] for name, array in flat.items() if array is not None}
        tokens |= {name: [batch[name][row] for row in kept] for name in CLASS_COLUMNS if name in batch}
        return tokens if streams.origins is None else tokens | {"origin": list(streams.origins)}

    def tokenize(self, dataset: Dataset) -> Dataset:
        """Returns the dataset with only the columns that the collator reads."""
        if self.is_open:  # only a whole dataset says whether its times are dates
            self.axis = time_axis_of(dataset)
        return dataset.with_format(None).map(
            self, batched=True, remove_columns=dataset.column_names, keep_in_memory=True
        )


def streams_from_tokens(rows: Sequence[Mapping[str, Any]]) -> Streams:
    waits = np.concatenate([np.asarray(row["waits"], np.float64) for row in rows])
    types = np.concatenate([np.asarray(row["type_ids"], np.int64) for row in rows])
    offsets = offsets_of([len(row["waits"]) for row in rows])
    return replace(
        Streams.from_gaps(np.roll(waits, 1), types, offsets, waits[offsets[1:] - 1]),
        values=np.concatenate([np.asarray(row["values"], np.float64) for row in rows]) if "values" in rows[0] else None,
        origins=np.array([row["origin"] for row in rows], np.float64) if "origin" in rows[0] else None,
    )


class SurFCollator:
    """Packs tokenized sequences of any lengths into one batch for `model(**batch)`.

    The batch's `event_mask`, `[batch, events]`, says where the model's outputs by event are not padding.

    Args:
        model: The model, or just its config.
        tokenizer: The one that made the rows.
        context: Other sequences of the same kind, read by every batch. A fine-tuned model's memory is used too.
        seed: For spreading rounded gaps over their tick.
        calendar: `calendar`, `holidays` and `closed`. For dates, the calendar is that of the memory or the context.
    """

    def __init__(
        self, model: Any, tokenizer: SurFTokenizer, context: Any = None, seed: int = 0, **calendar: Any
    ) -> None:
        config = getattr(model, "config", model)
        if config.labels and tokenizer.labels[: len(config.labels)] != config.labels:
            raise InputError("The tokenizer must start with the model's labels: pass labels=model.config.labels.")
        self.spec: InputSpec = config.input_spec
        self.context = Streams.empty() if context is None else tokenizer.streams(context)
        axis, memory = tokenizer.axis, getattr(model, "memory", None)
        options = CalendarOptions(**calendar).parse(replace(as_sequences([]), axis=axis), config.format)
        clock = CalendarClock.recall_or_fit(memory and memory.clock, self.context.event_dates, options)
        self.statistics = ContextStatistics.combined(memory, self.context, max(len(tokenizer.labels), 1), clock)
        self.seed, self.classifies, self._memory = seed, hasattr(model, "classifies_sequences"), memory

    def __call__(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, torch.Tensor]:
        streams, spec, statistics = streams_from_tokens(rows), self.spec, self.statistics
        if (num_types := int(streams.types.max()) + 1) > statistics.num_types:  # the tokenizer has met new labels
            statistics = self.statistics = ContextStatistics.combined(
                self._memory, self.context, num_types, statistics.clock
            )
        pieces = Pieces.covering(streams, streams.lengths, spec)
        capacity, mask = pieces.capacity(spec), np.arange(streams.lengths.max()) < streams.lengths[:, None]
        if not self.classifies:
            rng = np.random.default_rng(self.seed)
            batch = training_example(streams, pieces, statistics, self.context, spec, capacity, rng)
            return to_tensors(batch | {"event_mask": mask})
        shown = self.context.last_sequences(spec.context_events)
        packed = pack(streams, pieces, statistics, shown, spec, capacity, with_heads=False)
        batch = packed.inputs | {"waits": streams.waits, "location": packed.history.location, "event_mask": mask}
        for name in set(CLASS_COLUMNS) & rows[0].keys():
            batch["labels"] = np.array([np.asarray(row[name]) for row in rows])
        return to_tensors(batch)
