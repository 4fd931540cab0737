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
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.limits import MAX_TYPES, UNMARKED
from surf_hf.reading import EventLog, TimeAxis, read_log, time_axis_of
from surf_hf.reading.assembly import stored_attribute
from surf_hf.reading.axis import stored_axis
from surf_hf.reading.log import stored_attributes
from surf_hf.sequences.streams import offsets_of

SHAPE = 'a Dataset from load_events, or a list of {"time": [...], "mark": [...]}'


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
    """`source` as checked `Sequences`; `name` is what error messages call it."""
    if isinstance(source, EventLog):
        return source.expanded()
    datasets = sys.modules.get("datasets")
    if datasets is not None and isinstance(source, datasets.Dataset):
        return _from_dataset(source, name)
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | Mapping | pd.DataFrame):
        sequences = _from_rows(list(source), name)
        _check(sequences, name)
        return sequences
    raise InputError(f"{name} must be {SHAPE}, not a {type(source).__name__}.")


def _from_dataset(dataset: Any, name: str) -> EventLog:
    table = dataset.with_format("arrow")[:]
    log = _from_table(table, name)
    _check(log, name)
    attributes = {}
    for attribute, column in stored_attributes(dataset).items():
        _check_lengths(log.lengths, pc.list_value_length(table[column]).fill_null(0).to_numpy(), name, repr(column))
        attributes[attribute] = stored_attribute(pc.list_flatten(table[column]).to_pandas(), log.times)
    log = replace(log, attributes=attributes, axis=time_axis_of(dataset))
    is_guest = np.array([each is None for each in log.ids], bool)
    return log if stored_axis(dataset) is None or is_guest.all() else log.with_guests(is_guest)


def _from_table(table: pa.Table, name: str) -> EventLog:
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
    ids = table["id"].to_pylist() if "id" in table.column_names else []
    values = None
    if "value" in table.column_names and hasattr(table["value"].type, "value_type"):
        _check_lengths(lengths("time"), lengths("value"), name, "values")
        values = _as_values(pc.list_flatten(table["value"]).to_numpy(), len(times), name)
    offsets, starts, ends = offsets_of(lengths("time")), window("start"), window("end")
    return EventLog(
        times=times, codes=codes, values=values, offsets=offsets, labels=labels, ids=ids, starts=starts, ends=ends
    )


def _from_rows(rows: list[Any], name: str) -> EventLog:
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping) or "time" not in row:
            raise InputError(f"{name} must be {SHAPE}, but item {number} has no 'time'.")
    converted = [as_seconds(row["time"]) for row in rows]
    times = [_as_times(seconds, name) for seconds, _ in converted]
    axes = [axis for (_, axis), time in zip(converted, times, strict=True) if len(time)]
    if len({axis.is_datetime for axis in axes}) > 1:
        raise InputError(f"Some of {name} have dates and others plain numbers. Give all of them one kind of time.")
    edges = [as_seconds([row.get(key) for row in rows], *axes[:1]) for key in ("start", "end")]
    axis = axes[0] if axes else edges[0][1]
    marks = [_as_marks(row.get("mark"), len(time), name) for row, time in zip(rows, times, strict=True)]
    lengths = np.array([len(time) for time in times], np.int64)
    _check_lengths(lengths, np.array([len(mark) for mark in marks]), name)
    codes, labels = _number_marks(pd.Series([mark for row in marks for mark in row], dtype=object), name)
    starts, ends = (_as_times(seconds, name) for seconds, _ in edges)
    ids = [row["id"] for row in rows] if rows and all("id" in row for row in rows) else []
    values = None
    if any(np.ndim(row.get("value")) for row in rows):
        parts = [_as_values(row.get("value"), length, name) for row, length in zip(rows, lengths, strict=True)]
        _check_lengths(lengths, np.array([len(part) for part in parts]), name, "values")
        values = np.concatenate(parts)
    flat = np.concatenate([np.zeros(0), *times])
    return EventLog(
        times=flat,
        codes=codes,
        values=values,
        offsets=offsets_of(lengths),
        labels=labels,
        ids=ids,
        starts=starts,
        ends=ends,
        axis=axis,
    )


def _as_values(values: Any, count: int, name: str) -> np.ndarray:
    """One that is not finite counts as missing."""
    if values is None:
        return np.full(count, np.nan)
    try:
        numbers = pd.to_numeric(pd.Series(values)).to_numpy(np.float64, na_value=np.nan)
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


def _check_lengths(times: np.ndarray, marks: np.ndarray, name: str, kind: str = "marks") -> None:
    for number in np.flatnonzero(times != marks)[:1]:
        raise InputError(f"Sequence {number} of {name} has {times[number]} times but {marks[number]} {kind}.")


def _check(sequences: EventLog, name: str) -> None:
    times, offsets, owners = sequences.times, sequences.offsets, sequences.owners
    faults = {
        "is not a finite number": ~np.isfinite(times),
        "is earlier than the one before it; sort the times, or use load_events": (np.diff(times, prepend=-np.inf) < 0)
        & (np.diff(owners, prepend=-1) == 0),
        "lies outside the sequence's start and end": (times < sequences.watched_from[owners])
        | (times > sequences.watched_until[owners]),
    }
    for fault, where in faults.items():
        for event in np.flatnonzero(where)[:1]:
            place = f"sequence {owners[event]} of {name}" if len(sequences) > 1 else name
            raise InputError(f"Time {event - offsets[owners[event]]} of {place} ({times[event]}) {fault}.")
    if (
        np.isinf([sequences.watched_from, sequences.watched_until]).any()
        or (sequences.watched_until < sequences.watched_from).any()
    ):
        raise InputError(f"A window of {name} is infinite or ends before it starts.")


PLAIN_NUMBERS = TimeAxis()


def as_seconds(times: Any, known: TimeAxis = PLAIN_NUMBERS) -> tuple[Any, TimeAxis]:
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
