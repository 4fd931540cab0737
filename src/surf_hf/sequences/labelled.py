"""Checks the sequences that users pass in, and gives their labels numbers."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.limits import MAX_TYPES, UNMARKED
from surf_hf.sequences.streams import ORIGIN, Streams, offsets_of

SHAPE = 'a Dataset from load_events, or a list of {"time": [...], "mark": [...]}'


@dataclass(frozen=True)
class Sequences:
    """Checked sequences, end to end. Type ids count from 0 in order of first appearance, never of name."""

    times: np.ndarray
    codes: np.ndarray
    labels: list[str]
    offsets: np.ndarray
    starts: np.ndarray  # of each observation window, NaN if unknown
    ends: np.ndarray
    ids: list[Any] | None = None

    @classmethod
    def from_streams(cls, streams: Streams, labels: list[str]) -> Sequences:
        """Of streams without observation windows, each starting at time 0."""
        unknown = np.full(len(streams), np.nan)
        return cls(streams.elapsed, streams.types, labels, streams.offsets, unknown, unknown)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def is_marked(self) -> bool:
        return self.labels not in ([], [UNMARKED])

    @property
    def token_counts(self) -> np.ndarray:
        return np.diff(self.offsets) + ~np.isnan(self.starts)

    def unmarked(self) -> Sequences:
        return replace(self, codes=np.zeros_like(self.codes), labels=[UNMARKED])

    def to_streams(self, vocabulary: Sequence[str]) -> Streams:
        """Those that have any token. A known start becomes an origin token, and a known end a tail."""
        numbers = {label: number for number, label in enumerate(vocabulary)}
        types = np.array([numbers[label] for label in self.labels], np.int64)[self.codes]
        opened, counts = ~np.isnan(self.starts), self.token_counts
        times = np.insert(self.times, self.offsets[:-1][opened], self.starts[opened])
        types = np.insert(types, self.offsets[:-1][opened], ORIGIN)
        offsets = offsets_of(counts[counts > 0])
        firsts, lasts = times[offsets[:-1]], times[offsets[1:] - 1]
        streams = Streams.from_times(times, types, offsets, self.ends[counts > 0] - lasts)
        return replace(streams, ongoing=_are_ongoing(firsts, lasts))


def _are_ongoing(firsts: np.ndarray, lasts: np.ndarray) -> bool:
    """Whether sequences began at different times, and most have not yet had time to outlast the longest."""
    if not len(firsts):
        return False
    longest = (lasts - firsts).max()
    return bool(np.ptp(firsts) > 0.0503 * longest and np.median(lasts.max() - firsts) < 1.2503 * longest)


def vocabulary_of(*label_lists: Iterable[str]) -> list[str]:
    vocabulary = list(dict.fromkeys(label for labels in label_lists for label in labels))
    if len(vocabulary) > MAX_TYPES:
        raise InputError(
            f"There are {len(vocabulary):,} event types, above the limit of {MAX_TYPES:,}. "
            "Group the rare ones, or check that the marks are types and not ids."
        )
    return vocabulary or [UNMARKED]


def as_sequences(source: Any, name: str = "sequences") -> Sequences:
    """`source` as checked `Sequences`; `name` is what error messages call it."""
    if isinstance(source, Sequences):
        return source
    datasets = sys.modules.get("datasets")
    if datasets is not None and isinstance(source, datasets.Dataset):
        sequences = _from_table(source.with_format("arrow")[:], name)
    elif isinstance(source, Iterable) and not isinstance(source, str | bytes | Mapping | pd.DataFrame):
        sequences = _from_rows(list(source), name)
    else:
        raise InputError(f"{name} must be {SHAPE}, not a {type(source).__name__}.")
    _check(sequences, name)
    return sequences


def _from_table(table: pa.Table, name: str) -> Sequences:
    if "time" not in table.column_names or not hasattr(table["time"].type, "value_type"):
        raise InputError(f"{name} has no 'time' column of lists. Pass it through load_events first.")

    def lengths(column: str) -> np.ndarray:
        return pc.list_value_length(table[column]).fill_null(0).to_numpy()

    def window(column: str) -> np.ndarray:
        return table[column].to_numpy().astype(float) if column in table.column_names else np.full(len(table), np.nan)

    times = _as_times(pc.list_flatten(table["time"]).to_numpy(), name)
    if "mark" in table.column_names:
        _check_lengths(lengths("time"), lengths("mark"), name)
        codes, labels = _number_marks(pc.list_flatten(table["mark"]).to_pandas(), name)
    else:
        codes, labels = np.zeros(len(times), np.int64), [UNMARKED]
    ids = table["id"].to_pylist() if "id" in table.column_names else None
    return Sequences(times, codes, labels, offsets_of(lengths("time")), window("start"), window("end"), ids)


def _from_rows(rows: list[Any], name: str) -> Sequences:
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping) or "time" not in row:
            raise InputError(f"{name} must be {SHAPE}, but item {number} has no 'time'.")
    times = [_as_times(row["time"], name) for row in rows]
    marks = [_as_marks(row.get("mark"), len(time), name) for row, time in zip(rows, times, strict=True)]
    lengths = np.array([len(time) for time in times], np.int64)
    _check_lengths(lengths, np.array([len(mark) for mark in marks]), name)
    codes, labels = _number_marks(pd.Series([mark for row in marks for mark in row], dtype=object), name)
    starts, ends = (_as_times([row.get(key) for row in rows], name) for key in ("start", "end"))
    ids = [row["id"] for row in rows] if rows and all("id" in row for row in rows) else None
    return Sequences(np.concatenate([np.zeros(0), *times]), codes, labels, offsets_of(lengths), starts, ends, ids)


def _as_times(values: Any, name: str) -> np.ndarray:
    advice = "Times must be a flat list of numbers; load_events and predict_df read dates."
    try:
        raw = np.asarray(values)
        times = raw.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The times of {name} cannot be read ({error}). {advice}") from None
    if times.ndim != 1 or raw.dtype.kind in "Mm":
        raise InputError(f"The times of {name} are {raw.dtype} of shape {raw.shape}. {advice}")
    return times


def _as_marks(marks: Any, count: int, name: str) -> list[Any]:
    if marks is None:
        return [UNMARKED] * count
    if isinstance(marks, str) or not isinstance(marks, Iterable):
        raise InputError(f"The marks of {name} must be a list with one label an event, not {marks!r}.")
    return marks.tolist() if hasattr(marks, "tolist") else list(marks)


def _number_marks(marks: pd.Series, name: str) -> tuple[np.ndarray, list[str]]:
    codes, values = pd.factorize(marks)
    if (codes < 0).any():
        raise InputError(f"Event {int(np.argmax(codes < 0))} of {name} has no mark. Give every event one, or none.")
    # 1 and "1" are the same label.
    merged, labels = pd.factorize(pd.Series([str(value) for value in values], dtype=object))
    return merged[codes], list(labels)


def _check_lengths(times: np.ndarray, marks: np.ndarray, name: str) -> None:
    for number in np.flatnonzero(times != marks)[:1]:
        raise InputError(f"Sequence {number} of {name} has {times[number]} times but {marks[number]} marks.")


def _check(sequences: Sequences, name: str) -> None:
    times, offsets = sequences.times, sequences.offsets
    owners = np.repeat(np.arange(len(sequences)), np.diff(offsets))
    faults = {
        "is not a finite number": ~np.isfinite(times),
        "is earlier than the one before it; sort the times, or use load_events": (np.diff(times, prepend=-np.inf) < 0)
        & (np.diff(owners, prepend=-1) == 0),
        "lies outside the sequence's start and end": (times < sequences.starts[owners])
        | (times > sequences.ends[owners]),
    }
    for fault, where in faults.items():
        for event in np.flatnonzero(where)[:1]:
            place = f"sequence {owners[event]} of {name}" if len(sequences) > 1 else name
            raise InputError(f"Time {event - offsets[owners[event]]} of {place} ({times[event]}) {fault}.")
    if np.isinf([sequences.starts, sequences.ends]).any() or (sequences.ends < sequences.starts).any():
        raise InputError(f"A window of {name} is infinite or ends before it starts.")
