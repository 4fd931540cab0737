"""The corpora of a recipe, held in memory or streamed."""

from __future__ import annotations

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from datasets.distributed import split_dataset_by_node

from surf_hf.errors import InputError
from surf_hf.features.next_event.tokenizing import SurFTokenizer, streams_from_tokens
from surf_hf.reading import load_events
from surf_hf.sequences.streams import Streams
from surf_hf.training.recipe import CorpusEntry, Recipe

STREAMED_FORMATS = {".parquet": "parquet", ".jsonl": "json", ".json": "json", ".arrow": "arrow"}


def _tokenized(events: datasets.Dataset, name: str, labels: list[str] | None) -> Streams:
    tokenizer = SurFTokenizer(labels) if labels else SurFTokenizer.from_sequences(events)
    streams = streams_from_tokens(tokenizer.tokenize(events).with_format("pandas")[:].to_dict("records"))
    if not (streams.gaps > 0).any():
        raise InputError(f"The corpus {name} has no sequence with two events at different times.")
    return streams.take(np.flatnonzero(streams.predictable > 0))


class LoadedCorpus:
    def __init__(self, name: str, source: str, entry: CorpusEntry, recipe: Recipe) -> None:
        self.name, self.weight = name, entry.weight
        self.streams = _tokenized(load_events(source, **entry.options), name, recipe.model.get("labels"))
        self.num_events = self.streams.num_tokens

    def at(self, step: int) -> Streams:
        return self.streams


class StreamedCorpus:
    """This process's shard of a corpus with one row a sequence. The buffer depends on the step alone."""

    def __init__(
        self, name: str, sources: list[str], entry: CorpusEntry, recipe: Recipe, rank: int, world_size: int
    ) -> None:
        self.name, self.weight, self.recipe = name, entry.weight, recipe
        self.num_events = recipe.buffer_events
        self.options = dict(entry.options)
        split = self.options.pop("split", "train")
        if not Path(sources[0]).exists():
            stream = datasets.load_dataset(sources[0], split=split, streaming=True)
        elif builder := STREAMED_FORMATS.get(Path(sources[0]).suffix):
            stream = datasets.load_dataset(builder, data_files=sources, split="train", streaming=True)
        else:
            raise InputError(f"{sources[0]} cannot be streamed. Use one of: {', '.join(STREAMED_FORMATS)}.")
        self.shard = split_dataset_by_node(stream, rank, world_size)
        self.buffers, self.number, self.streams = self._buffers(), -1, Streams.empty()

    def _buffers(self) -> Iterator[list[dict[str, Any]]]:
        while True:
            rows: list[dict[str, Any]] = []
            events, full_buffers = 0, 0
            for row in self.shard:
                length = max((len(value) for value in row.values() if isinstance(value, list)), default=None)
                if length is None:
                    raise InputError(f"To be streamed, {self.name} must have one row a sequence, not one row an event.")
                rows.append(row)
                events += length
                if events >= self.recipe.buffer_events:
                    yield rows
                    full_buffers, last, rows, events = full_buffers + 1, rows, [], 0
            if not rows and not full_buffers:
                raise InputError(f"The corpus {self.name} has too few sequences to give each process one.")
            if rows:
                # A short remainder is topped up, so that it does not get a whole turn to itself.
                yield last[len(rows) :] + rows if full_buffers else rows

    def at(self, step: int) -> Streams:
        wanted = step // self.recipe.buffer_steps
        if wanted > self.number:
            for _ in range(wanted - self.number):
                rows = next(self.buffers)
            events = load_events(datasets.Dataset.from_list(rows), **self.options)
            self.number, self.streams = wanted, _tokenized(events, self.name, self.recipe.model.get("labels"))
        return self.streams


Corpus = LoadedCorpus | StreamedCorpus


def matching_files(source: str, data_dir: Path) -> list[str]:
    """Or the source itself, if it may be a Hub id."""
    files = sorted(glob.glob(str(Path(glob.escape(str(data_dir))) / source)))  # noqa: PTH207 (may be absolute)
    if not files and (Path(source).suffix or glob.has_magic(source)):
        raise InputError(f"No file matches {source} in {data_dir}. Name the data folder with --data-dir.")
    return files or [source]


def open_corpora(
    entries: list[CorpusEntry], recipe: Recipe, data_dir: Path, rank: int, world_size: int
) -> list[Corpus]:
    return [
        StreamedCorpus(name, sources, entry, recipe, rank, world_size)
        if entry.streaming
        else LoadedCorpus(name, sources[0], entry, recipe)
        for name, sources, entry in _named_sources(entries, data_dir)
    ]


def corpus_names(entries: list[CorpusEntry], data_dir: Path) -> list[str]:
    return [name for name, _, _ in _named_sources(entries, data_dir)]


def _named_sources(entries: list[CorpusEntry], data_dir: Path) -> Iterator[tuple[str, list[str], CorpusEntry]]:
    for entry in entries:
        files = matching_files(entry.source, data_dir)
        for sources in [files] if entry.streaming else [[file] for file in files]:
            yield entry.name or Path(sources[0]).stem, sources, entry
