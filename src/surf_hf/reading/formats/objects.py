"""Whatever is already in memory: frames, datasets, mappings, lists and arrays."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading import names
from surf_hf.reading.axis import stored_axis
from surf_hf.reading.formats.frames import columns_of, from_arrow, from_frame, from_records
from surf_hf.reading.formats.headers import names_the_time
from surf_hf.reading.formats.splits import SPLIT_NAMES, choose_split
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import Place, RawTable, cell_text, check_size, row_number
from surf_hf.reading.times.kinds import Kind, kind_of

_WIDEST_BARE_ROW = 3  # (id, time, type)


def from_object(source: Any, options: Options, reading: Reading) -> RawTable:
    if isinstance(source, EventLog):
        source = source.to_dataset()
    if (datasets := sys.modules.get("datasets")) is not None:  # if it is not imported, this is not one of its objects
        if isinstance(source, datasets.DatasetDict | datasets.IterableDatasetDict):
            splits = {str(name): split for name, split in source.items()}
            source = splits[choose_split(list(splits), options, reading)]
        if isinstance(source, datasets.Dataset):
            return replace(from_arrow(source.with_format("arrow")[:]), axis=stored_axis(source))
        if isinstance(source, datasets.IterableDataset):
            return replace(from_items(_take(source.with_format(None)), options), axis=stored_axis(source))
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if isinstance(source, pd.Series | pd.Index):
        return _from_series(pd.Series(source), options)
    if isinstance(source, Mapping):
        return _from_mapping(source, options, reading)
    if isinstance(source, pa.Table | pa.RecordBatch) or (
        hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns")
    ):
        return from_arrow(pa.table(source))
    if hasattr(source, "__array__") and (array := np.asarray(source)).ndim:
        check_size(len(array))
        if array.dtype.names:
            return from_frame(pd.DataFrame(array))
        if array.ndim == 1 and array.dtype != object:
            return from_frame(pd.DataFrame({"time": array}))
        return from_items(list(array), options)
    if isinstance(source, Iterable) and not isinstance(source, str) and not hasattr(source, "__array__"):
        return from_items(_take(source), options)
    raise InputError(f"Events cannot be read from {str(source)[:60]!r}. Pass a path, a DataFrame, a list or a Dataset.")


def from_items(items: list[Any], options: Options, place: Place = row_number) -> RawTable:
    """A list of times, of records, of rows, or of sequences (each a list of times or of records)."""
    first: Any = next((item for item in items if not _is_list(item) or len(item)), None)
    if isinstance(first, Mapping):
        return from_records(items, place)
    if not _is_list(first) and not any(map(_is_list, items[:1])):
        return RawTable(pd.DataFrame({"time": pd.Series(items, dtype=object)}), place)
    for number, item in enumerate(items):
        if not _is_list(item):
            raise InputError(f"Expected a list at {place(number)}, like those before it, not {str(item)[:60]!r}.")
    check_size(sum(map(len, items)) // (len(first) if isinstance(first, tuple) else 1))
    if first is not None and isinstance(next(iter(first)), Mapping):
        return from_records([columns_of(sequence) or {next(iter(first[0])): []} for sequence in items], place)
    if first is None or not _are_rows(items, options):
        return RawTable(pd.DataFrame({"time": pd.Series([*items, None], dtype=object)[:-1]}), place)
    if hasattr(first, "_fields"):
        return from_records([row._asdict() for row in items], place)
    if all(isinstance(cell, str) for cell in first) and names_the_time(list(first), options):
        rows = [dict(zip(first, row, strict=False)) for row in items[1:]]
        return from_records(rows, lambda number: place(number + 1))
    return from_records([dict(enumerate(row)) for row in items], place)


def _take(source: Iterable[Any]) -> list[Any]:
    check_size(len(source) if isinstance(source, Sized) else 0)
    return list(islice(source, MAX_EVENTS + 1))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) >= 1


def _are_rows(items: list[Any], options: Options) -> bool:
    if options.time_keys:
        return True
    if len({len(item) for item in items}) > 1:
        return False
    width = len(items[0])
    has_labels = any(isinstance(cell, str) and kind_of(cell) is Kind.TEXT for cell in items[0])
    return has_labels or (width <= _WIDEST_BARE_ROW and (len(items) > width + 1 or isinstance(items[0], tuple)))


def _from_series(series: pd.Series, options: Options) -> RawTable:
    if isinstance(series.index, pd.DatetimeIndex) and series.dtype.kind != "M":
        are_labels = series.dtype.kind not in "iuf"
        return from_frame(series.to_frame(series.name or ("type" if are_labels else "value")))
    if series.dtype == object:
        return from_items(series.tolist(), options)
    return from_frame(series.reset_index(drop=True).to_frame(series.name if options.time_keys else "time"))


def _from_mapping(source: Mapping[Any, Any], options: Options, reading: Reading) -> RawTable:
    keys = [cell_text(key) for key in source]
    lists = {key: value for key, value in zip(keys, source.values(), strict=True) if _is_list(value)}
    if splits := [key for key in lists if key in SPLIT_NAMES and len(lists[key])]:
        return from_items(list(lists[choose_split(splits, options, reading)]), options)
    if "features" in lists and all(isinstance(item, Mapping) and "properties" in item for item in lists["features"]):
        return from_records([item["properties"] for item in lists["features"]], "feature {}".format)  # GeoJSON
    if "columns" in lists and "data" in lists:  # pandas' orient="split"
        return from_records([dict(zip(lists["columns"], row, strict=False)) for row in lists["data"]])
    records = [key for key, value in lists.items() if len(value) and isinstance(next(iter(value)), Mapping)]
    is_table = names_the_time(keys, options) or any(names.TIME_WORDS & {*names.words_of(key)} for key in lists)
    if len(records) == 1 and not names_the_time(list(lists), options):
        reading.notes.append(f"The events are those under {records[0]!r}.")
        return from_records(list(lists[records[0]]), lambda number: f"item {number} of {records[0]!r}")
    if is_table and all(isinstance(value, Mapping) for value in source.values()):  # pandas' default JSON
        return from_frame(pd.DataFrame(dict(source), dtype=object))
    if is_table:
        return _from_columns(source, lists)
    if source and all(isinstance(value, Mapping) for value in source.values()):
        return from_records([{"id": key, **value} for key, value in source.items()])
    if len(lists) == len(keys) and not options.time_keys:
        if not records and any(len(v) and kind_of(cell_text(next(iter(v)))) is Kind.TEXT for v in lists.values()):
            return _from_columns(source, lists)
        reading.warnings.append(f"The keys {listed(keys, 3)} are read as ids. If they are columns, pass time_column.")
        return from_records([{"id": key, "events" if records else "time": value} for key, value in source.items()])
    raise InputError(f"No events were found under the keys {listed(keys)}. If one holds the times, pass time_column.")


def _from_columns(source: Mapping[Any, Any], lists: dict[str, Any]) -> RawTable:
    if len({len(value) for value in lists.values()}) > 1:
        sizes = ", ".join(f"{key!r} has {len(value):,}" for key, value in lists.items())
        raise InputError(f"The columns differ in length: {sizes}.")
    is_nested = any(len(value) and _is_list(next(iter(value))) for value in lists.values())
    if len(lists) < len(source) and not is_nested:  # one sequence, with its id or window beside it
        return from_records([source])
    columns = {
        key: pd.Series([*value, None], dtype=object)[:-1] if is_nested else value for key, value in lists.items()
    }
    typed = {key: pd.Series(value, dtype=object if isinstance(value, list) else None) for key, value in columns.items()}
    return from_frame(pd.DataFrame({key: value.reset_index(drop=True) for key, value in typed.items()}))
