"""Checks the sequences that users pass in, and gives their labels numbers."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.limits import MAX_TYPES, UNMARKED
from surf_hf.reading import EventLog, TimeAxis, read_log
from surf_hf.reading.assembly import stored_attribute
from surf_hf.reading.dataset import stored_attributes, stored_axis
from surf_hf.sequences.streams import offsets_of

SHAPE = 'a Dataset from load_events, or a list of {"time": [...], "mark": [...]}'
PLAIN_NUMBERS = TimeAxis()
_FIELDS = ("time", "mark", "value", "start", "end")


def vocabulary_of(*label_lists: Iterable[str]) -> list[str]:
    vocabulary = list(dict.fromkeys(label for labels in label_lists for label in labels))
    if len(vocabulary) > MAX_TYPES:
        raise InputError(
            f"There are {len(vocabulary):,} event types, above the limit of {MAX_TYPES:,}. "
            "Group the rare ones, or check that the marks are types and not ids."
        )
    return vocabulary or [UNMARKED]


def as_log(source: Any, **reading: Any) -> EventLog:
    return source if isinstance(source, EventLog) else read_log(source, **reading)


def is_frame_or_path(source: Any) -> bool:
    is_frame = isinstance(source, pd.DataFrame) or type(source).__module__.startswith("polars")
    is_paths = isinstance(source, list | tuple) and bool(source) and isinstance(source[0], os.PathLike)
    return is_frame or is_paths or isinstance(source, str | os.PathLike)


def read_sequences(source: Any, *, strict: bool = False, **reading: Any) -> Any:
    """A path or a data frame as a log, by the options of `load_events`. Sequences stay as they are.

    If `strict`, options that would have no effect on sequences are refused.
    """
    if is_frame_or_path(source):
        return read_log(source, **reading)
    if strict and reading:
        raise TypeError(f"{next(iter(reading))!r} is no option here: those of load_events are for a frame or a path.")
    return source


def as_sequences(source: Any, name: str = "sequences") -> EventLog:
    """Returns sequences as a log. Unlike `read_log` it guesses and mends nothing. Errors call the source `name`."""
    if isinstance(source, EventLog):
        return source.expanded()
    if (datasets := sys.modules.get("datasets")) is not None and isinstance(source, datasets.Dataset):
        return _from_dataset(source, name)
    if not isinstance(source, Iterable) or isinstance(source, str | bytes | Mapping | pd.DataFrame):
        raise InputError(f"{name} must be {SHAPE}, not a {type(source).__name__}.")
    for number, row in enumerate(rows := list(source)):
        if not isinstance(row, Mapping) or "time" not in row:
            raise InputError(f"{name} must be {SHAPE}, but item {number} has no 'time'.")
    columns = {key: [row.get(key) for row in rows] for key in _FIELDS}
    return _from_columns(columns, [row["id"] for row in rows] if all("id" in row for row in rows) else [], name)


def _from_dataset(dataset: Any, name: str) -> EventLog:
    table = dataset.with_format("arrow")[:]
    if "time" not in table.column_names or not hasattr(table["time"].type, "value_type"):
        raise InputError(f"{name} has no 'time' column of lists. Pass it through load_events first.")
    columns = {key: table[key].to_numpy() if key in table.column_names else [None] * len(table) for key in _FIELDS}
    log = _from_columns(columns, table["id"].to_pylist() if "id" in table.column_names else [], name)
    attributes = {}
    for attribute, column in stored_attributes(dataset).items():
        cells = _flat(table[column].to_numpy(), log.lengths, None, name, repr(column))
        attributes[attribute] = stored_attribute(cells.infer_objects(), log.times)
    axis, is_guest = stored_axis(dataset), np.array([each is None for each in log.ids], bool)
    log = replace(log, attributes=attributes, axis=axis or log.axis)
    return log if axis is None or is_guest.all() else log.with_guests(is_guest)


def _from_columns(columns: Mapping[str, Any], ids: list[Any], name: str) -> EventLog:
    """Returns the checked log of `_FIELDS`, each with a cell for every sequence, which is None if it lacks that."""
    converted = [_as_seconds([] if cell is None else cell) for cell in columns["time"]]
    times = [_as_times(seconds, name) for seconds, _ in converted]
    axes = [axis for (_, axis), own in zip(converted, times, strict=True) if len(own)]
    if len({axis.is_datetime for axis in axes}) > 1:
        raise InputError(f"Some of {name} have dates and others plain numbers. Give all of them one kind of time.")
    (starts, start_axis), (ends, _) = (_as_seconds(columns[key], *axes[:1]) for key in ("start", "end"))
    lengths = np.array([len(own) for own in times], np.int64)
    codes, marks = pd.factorize(_flat(columns["mark"], lengths, UNMARKED, name, "marks"))
    if (codes < 0).any():
        raise InputError(f"Event {int(np.argmax(codes < 0))} of {name} has no mark. Give every event one, or none.")
    merged, labels = pd.factorize(marks.map(str))  # 1 and "1" are the same label
    has_values = any(np.ndim(cell) for cell in columns["value"])
    log = EventLog(
        times=np.concatenate([np.zeros(0), *times]),
        codes=merged[codes],
        values=_as_values(_flat(columns["value"], lengths, None, name, "values"), name) if has_values else None,
        offsets=offsets_of(lengths),
        labels=list(labels),
        ids=ids,
        starts=_as_times(starts, name),
        ends=_as_times(ends, name),
        axis=axes[0] if axes else start_axis,
    )
    _check(log, name)
    return log


def _flat(cells: Any, lengths: np.ndarray, default: Any, name: str, kind: str) -> pd.Series:
    """Returns lists that go with the times, end to end. A sequence with none gets the `default` for each event."""
    parts = []
    for number, (cell, length) in enumerate(zip(cells, lengths, strict=True)):
        own = np.full(length, default, object) if cell is None else cell
        if isinstance(own, str) or not np.iterable(own):
            raise InputError(f"The {kind} of {name} must be a list with one item an event, not {own!r}.")
        if not isinstance(own, np.ndarray) or own.ndim > 1:
            own = np.fromiter(own.tolist() if hasattr(own, "tolist") else own, object)
        if len(own) != length:
            raise InputError(f"Sequence {number} of {name} has {length} times but {len(own)} {kind}.")
        parts.append(own)
    are_alike = len({part.dtype for part in parts}) == 1
    items = np.concatenate(parts) if are_alike else np.concatenate([np.zeros(0, object), *parts])
    return pd.Series(items, dtype=items.dtype if items.dtype.kind in "iuf" else object)


def _as_values(cells: pd.Series, name: str) -> np.ndarray:
    """One that is not finite counts as missing."""
    try:
        numbers = pd.to_numeric(cells).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {name} must be a flat list of numbers ({error}).") from None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _as_times(values: Any, name: str) -> np.ndarray:
    advice = "Times must be a flat list of numbers or of date-times; load_events and predict_df read text."
    try:
        raw = np.asarray(values)
        times = raw.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The times of {name} cannot be read ({error}). {advice}") from None
    if times.ndim != 1 or raw.dtype.kind in "Mm":
        raise InputError(f"The times of {name} are {raw.dtype} of shape {raw.shape}. {advice}")
    return times


def _check(log: EventLog, name: str) -> None:
    times, owners, starts, ends = log.times, log.owners, log.watched_from, log.watched_until
    falls = (np.diff(times, prepend=-np.inf) < 0) & (np.diff(owners, prepend=-1) == 0)
    for fault, where in (
        ("is not a finite number", ~np.isfinite(times)),
        ("is earlier than the one before it; sort the times, or use load_events", falls),
        ("lies outside the sequence's start and end", (times < starts[owners]) | (times > ends[owners])),
    ):
        for event in np.flatnonzero(where)[:1]:
            place = f"sequence {owners[event]} of {name}" if len(log) > 1 else name
            raise InputError(f"Time {event - log.offsets[owners[event]]} of {place} ({times[event]}) {fault}.")
    if np.isinf([starts, ends]).any() or (ends < starts).any():
        raise InputError(f"A window of {name} is infinite or ends before it starts.")


def _as_seconds(times: Any, known: TimeAxis = PLAIN_NUMBERS) -> tuple[Any, TimeAxis]:
    """Date-times as Unix seconds, with their axis, and anything else as it is. `known` may give them their zone."""
    if isinstance(times, str) or not np.iterable(times):
        return times, PLAIN_NUMBERS
    if not isinstance(next((time for time in times if time is not None), None), date | np.datetime64):
        return times, PLAIN_NUMBERS
    try:
        index = pd.DatetimeIndex(times)
        if index.tz is None and known.timezone:
            index = index.tz_localize(known.to_instants([0]).tz)
    except (TypeError, ValueError) as error:
        raise InputError(f"The date-times cannot be read together ({error}). Give all of them one zone.") from None
    seconds = np.where(index.isna(), np.nan, index.as_unit("us").asi8 / 1e6)
    return seconds, TimeAxis(True, None if index.tz is None else str(index.tz), "s")


def as_waits(waits: Any, axis: TimeAxis) -> np.ndarray:
    """Numbers as they are, and durations such as "7d" or a Timedelta in seconds."""
    raw = np.asarray(waits)
    if raw.dtype.kind in "iufb":
        return raw.astype(np.float64)
    return np.array([axis.parse_duration(wait) for wait in raw.ravel()], np.float64).reshape(raw.shape)


def as_moment(moment: Any, axis: TimeAxis) -> Any:
    """A date in Unix seconds if the times are dates, and anything else as it is."""
    return axis.parse_instant(moment) if axis.is_datetime and moment is not None else moment
