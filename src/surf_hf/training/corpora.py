"""The data of a recipe: corpora, held in memory or streamed, and whole logs and tables of counts."""

from __future__ import annotations

import glob
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from datasets.distributed import split_dataset_by_node

from surf_hf.errors import InputError
from surf_hf.features.next_event.tokenizing import SurFTokenizer, streams_from_tokens
from surf_hf.reading import load_events, read_columns, read_rows
from surf_hf.reading.drivers import Driver, read_drivers
from surf_hf.sequences.streams import Streams
from surf_hf.sequences.timeline import Timeline
from surf_hf.training.augmentation import MIN_EVENTS
from surf_hf.training.recipe import CorpusEntry, LogEntry, Recipe

VALIDATION_SHARE = 0.05
SAMPLED_ROWS = 200
STREAMED_FORMATS = {".parquet": "parquet", ".jsonl": "json", ".json": "json", ".arrow": "arrow"}


def _tokenized(events: datasets.Dataset, name: str, labels: list[str] | None) -> Streams:
    tokenizer = SurFTokenizer(labels) if labels else SurFTokenizer.from_sequences(events)
    streams = streams_from_tokens(tokenizer.tokenize(events).with_format("pandas")[:].to_dict("records"))
    if not (streams.gaps > 0).any():
        raise InputError(f"The corpus {name} has no sequence with two events at different times.")
    return streams.take(np.flatnonzero(streams.predictable > 0))


@dataclass(frozen=True)
class LoadedCorpus:
    name: str
    weight: float
    streams: Streams  # this process's share
    num_events: int  # in all the shares

    def at(self, step: int) -> Streams:
        return self.streams

    def split(self) -> tuple[LoadedCorpus, LoadedCorpus | None]:
        """Returns the part to train on, and its last sequences to validate on, unless there are too few."""
        if not (held := int(len(self.streams) * VALIDATION_SHARE + 0.9)) or held == len(self.streams):
            return self, None
        train, validation = map(self.streams.take, np.split(np.arange(len(self.streams)), [-held]))
        return replace(self, streams=train, num_events=train.num_tokens), replace(self, streams=validation)

    def share(self, rank: int, world_size: int, min_events: int) -> LoadedCorpus:
        """Returns one process's sequences. A corpus is cut into no shares of under `min_events`."""
        shares = max(min(world_size, self.num_events // min_events, len(self.streams)), 1)
        if world_size % shares:  # every share must be drawn from equally often
            shares = max(count for count in range(1, shares) if world_size % count == 0)
        return replace(self, streams=self.streams.take(np.arange(rank % shares, len(self.streams), shares)))


class StreamedCorpus:
    """This process's shard of a corpus with one row a sequence. The buffer depends on the step alone."""

    def __init__(
        self, name: str, sources: list[str], entry: CorpusEntry, recipe: Recipe, rank: int, world_size: int
    ) -> None:
        self.name, self.weight, self.recipe = name, entry.weight, recipe
        self.options = dict(entry.options)
        split = self.options.pop("split", "train")
        if not Path(sources[0]).exists():
            stream = datasets.load_dataset(sources[0], split=split, streaming=True)
        elif builder := STREAMED_FORMATS.get(Path(sources[0]).suffix):
            stream = datasets.load_dataset(builder, data_files=sources, split="train", streaming=True)
        else:
            raise InputError(f"{sources[0]} cannot be streamed. Use one of: {', '.join(STREAMED_FORMATS)}.")
        self.num_events = _estimated_events(stream, split, sources) or recipe.buffer_events
        self.shard = split_dataset_by_node(stream, rank, world_size)
        self.buffers, self.number, self.streams = self._buffers(), -1, Streams.empty()

    def _buffers(self) -> Iterator[list[dict[str, Any]]]:
        while True:
            rows: list[dict[str, Any]] = []
            events, full_buffers = 0, 0
            for row in self.shard:
                if (length := _length(row)) is None:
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


def _length(row: dict[str, Any]) -> int | None:
    return max((len(value) for value in row.values() if isinstance(value, list)), default=None)


def _estimated_events(stream: datasets.IterableDataset, split: str, sources: list[str]) -> int:
    """Returns the size of a streamed corpus, from its first rows and its files, or 0 if the Hub does not say."""
    if not (sample := list(stream.take(SAMPLED_ROWS))) or len(sample) < SAMPLED_ROWS:
        rows = float(len(sample))
    elif not Path(sources[0]).exists():
        rows = stream.info.splits[split].num_examples if split in (stream.info.splits or ()) else 0
    elif sources[0].endswith(".parquet"):
        rows = sum(pq.read_metadata(source).num_rows for source in sources)
    else:
        size = pa.Table.from_pylist(sample).nbytes if sources[0].endswith(".arrow") else len(json.dumps(sample))
        rows = len(sample) * sum(Path(source).stat().st_size for source in sources) / size
    return round(rows * sum(_length(row) or 0 for row in sample) / max(len(sample), 1))


def matching_files(source: str, data_dir: Path) -> list[str]:
    """Returns the files that a source names, or the source itself if it may be a Hub id."""
    files = sorted(glob.glob(str(Path(glob.escape(str(data_dir))) / source)))  # noqa: PTH207 (may be absolute)
    if not files and (Path(source).suffix or glob.has_magic(source)):
        raise InputError(f"No file matches {source} in {data_dir}. Name the data folder with --data-dir.")
    return files or [source]


def open_corpora(
    entries: list[CorpusEntry], recipe: Recipe, data_dir: Path, rank: int, world_size: int
) -> Iterator[Corpus]:
    """Yields each corpus as it is read: a streamed one as this process's shard, and any other whole."""
    for name, sources, entry in named_sources(entries, data_dir):
        if entry.streaming:
            yield StreamedCorpus(name, sources, entry, recipe, rank, world_size)
        else:
            streams = _tokenized(load_events(sources[0], **entry.options), name, recipe.model.get("labels"))
            yield LoadedCorpus(name, entry.weight, streams, streams.num_tokens)


def named_sources(entries: list[CorpusEntry], data_dir: Path) -> Iterator[tuple[str, list[str], CorpusEntry]]:
    for entry in entries:
        files = matching_files(entry.source, data_dir)
        for sources in [files] if entry.streaming else [[file] for file in files]:
            yield entry.name or Path(sources[0]).stem, sources, entry


def log_files(entries: list[LogEntry], data_dir: Path) -> dict[str, tuple[str, LogEntry]]:
    """Returns each log's path and entry, by its name. Where several entries match a file, the last one counts."""
    return {
        entry.prefix + Path(source).stem: (source, entry)
        for entry in entries
        for source in matching_files(entry.source, data_dir)
    }


@dataclass(frozen=True)
class LoadedLog:
    name: str
    entry: LogEntry
    log: Timeline
    drivers: tuple[Driver, ...]  # one that is limited to an id names it by its number

    @classmethod
    def read(cls, name: str, source: str, entry: LogEntry) -> LoadedLog:
        log = read_rows(source, **entry.options)
        if entry.attributes and (others := [c for c in read_columns(source) if c not in log.reading.used_columns]):
            log = read_rows(source, **entry.options | {"attribute_columns": others})
        if len(log.times) < MIN_EVENTS or log.times.min() == log.times.max():
            raise InputError(f"The log {name} needs at least {MIN_EVENTS} events, at more than one time.")
        drivers = list(read_drivers(source, log).columns) if entry.drivers else []
        for number, driver in enumerate(drivers):
            if driver.scope is not None and driver.scope[0] == "id":
                drivers[number] = replace(driver, scope=("id", str(log.ids.index(driver.scope[1]))))
        return cls(name, entry, Timeline.of(log), tuple(drivers))

    def weight(self, kind: str, size_exponent: float) -> float:
        """Returns its weight among the logs for one kind of episode, which is 0 if it cannot teach that kind."""
        teaches = {"horizon": self.entry.teaches_endings, "count": self.entry.teaches_counts}.get(kind, True)
        teaches &= kind == "count" or self.log.counts is None
        return teaches * self.entry.weight * len(self.log) ** size_exponent
