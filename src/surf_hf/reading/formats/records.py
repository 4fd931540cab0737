"""Tables from records, whose fields may be nested or differ, and from plain lists, DataFrames and Arrow tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import RowLocator, cell_text, check_size, list_cells, row_number
from surf_hf.reading.formats.choices import names_the_time
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import listed
from surf_hf.reading.table import RawTable, unique_names
from surf_hf.reading.times.periods import read_labels
from surf_hf.reading.times.stamps import CellKind, common_kind, kind_of

_DEEPEST_FIELD = 3
_LONGEST_PATH = 100
_MOST_FIELDS_OF_SPARSE = 256
_CELLS_PER_FILLED_CELL = 16
_FREE_FIELDS = 32
WIDEST_BARE_ROW = 3  # (id, time, type)


def from_records(records: Sequence[Any], place: RowLocator = row_number) -> RawTable:
    """Returns one row a record. A nested field is named like "user.id", and a list of events gives a list a field."""
    check_size(len(records))
    for number, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise InputError(f"Expected a record with named fields at {place(number)}, not {str(record)[:60]!r}.")
    flat = [flat_record(record) for record in records]
    fields, rare = _common_fields(flat)
    frame = pd.DataFrame(flat, columns=pd.Index(fields, dtype=object, tupleize_cols=False), dtype=object)
    frame.columns = pd.Index(unique_names(fields))
    notes = (f"Passed over fields that few records have: {listed([*map(str, rare)], 3)}.",) if rare else ()
    return RawTable(frame, place, notes=notes)


def columns_of(events: Sequence[Any]) -> dict[str, list[Any]]:
    """Returns a sequence's events, each a record, as one list for each field."""
    for event in events:
        if not isinstance(event, Mapping):
            raise InputError(f"Expected each event to be a record with named fields, not {str(event)[:60]!r}.")
    return {key: [event.get(key) for event in events] for key in _common_fields(events)[0]}


def _common_fields(records: Sequence[Mapping[Any, Any]]) -> tuple[list[Any], list[Any]]:
    """Returns the fields that get a column, and the rest. A column for every field would cost rows times fields."""
    counts = Counter(chain.from_iterable(records))
    mean_width = counts.total() // max(len(records), 1) + 1
    room = max(_FREE_FIELDS, min(_CELLS_PER_FILLED_CELL * mean_width, _MOST_FIELDS_OF_SPARSE + mean_width))
    if len(counts) <= room:
        return list(counts), []
    common = {key for key, count in counts.most_common(room) if count > 1 or len(records) < _FREE_FIELDS}
    return [key for key in counts if key in common], [key for key in counts if key not in common]


def hold_events(name: Any, outer: list[Any], inner: list[Any]) -> bool:
    """Whether a list of records with the fields `inner` is the events, rather than details of an event."""
    has_time, has_own_time = (names.columns_named([*map(str, keys)], names.TIME_NAMES) for keys in (inner, outer))
    return bool(has_time) and (not has_own_time or name == "events")


def flat_record(record: Mapping[Any, Any], outer: tuple[Mapping[Any, Any], ...] = ()) -> dict[Any, Any]:
    """Returns the record with no nested fields. `outer` are the records that this one lies within."""
    flat: dict[Any, Any] = {}
    event_lists = {}
    for key, value in record.items():
        if isinstance(value, dict) and len(outer) < _DEEPEST_FIELD:
            path = str(key)[:_LONGEST_PATH]
            flat |= {f"{path}.{inner}": item for inner, item in flat_record(value, (*outer, record)).items()}
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            if hold_events(key, [field for each in (*outer, record) for field in each], [*value[0]]):
                event_lists[key] = columns_of(value)
            else:
                flat[key] = value
        else:
            flat[key] = value
    # Of two lists, neither may pass for the other, even in a record where that one is empty.
    has_rival = bool(event_lists) and len(event_lists) + sum(isinstance(v, list) and not v for v in flat.values()) > 1
    for key, columns in event_lists.items():
        flat |= {f"{key}.{name}" if has_rival or name in record else name: items for name, items in columns.items()}
    return flat


def from_items(items: list[Any], options: ReadingOptions, place: RowLocator = row_number) -> RawTable:
    """Returns the table of a list of times, records, rows or sequences (each a list of times or of records)."""
    first: Any = next((item for item in items if not is_list(item) or len(item)), None)
    if isinstance(first, Mapping):
        return from_records(items, place)
    if not is_list(first) and not any(map(is_list, items[:1])):
        return RawTable(pd.DataFrame({"time": pd.Series(items, dtype=object)}), place)
    for number, item in enumerate(items):
        if not is_list(item):
            raise InputError(f"Expected a list at {place(number)}, like those before it, not {str(item)[:60]!r}.")
    check_size(sum(map(len, items)) // (len(first) if isinstance(first, tuple) else 1))
    if first is not None and isinstance(next(iter(first)), Mapping):
        return from_records([columns_of(sequence) or {next(iter(first[0])): []} for sequence in items], place)
    if first is None or not _are_rows(items, options):
        return RawTable(pd.DataFrame({"time": list_cells(items)}), place)
    if hasattr(first, "_fields"):
        return from_records([row._asdict() for row in items], place)
    if all(isinstance(cell, str) for cell in first) and names_the_time(list(first), options):
        rows = [dict(zip(first, row, strict=False)) for row in items[1:]]
        return from_records(rows, lambda number: place(number + 1))
    return from_records([dict(enumerate(row)) for row in items], place)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) >= 1


def _are_rows(items: list[Any], options: ReadingOptions) -> bool:
    if options.time_keys:
        return True
    if len({len(item) for item in items}) > 1:
        return False
    width = len(items[0])
    has_labels = any(isinstance(cell, str) and kind_of(cell) is CellKind.TEXT for cell in items[0])
    return has_labels or (width <= WIDEST_BARE_ROW and (len(items) > width + 1 or isinstance(items[0], tuple)))


def from_frame(frame: pd.DataFrame) -> RawTable:
    """Returns a frame's columns, and those levels of its index that have a name or hold times."""
    index = frame.index
    flat = frame.reset_index(drop=True)
    titles = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    flat.columns = pd.Index(unique_names(titles))
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
            name = "index" if columns_named(list(flat.columns), ["time"]) else "time"
        if name is not None and str(name) not in flat.columns:
            flat[str(name)] = values
    freqs = [getattr(level, "freq", None) for level in getattr(index, "levels", [index])]
    return RawTable(flat, lambda row: f"row {index[row]}", freq=next(filter(None, freqs), None))


def from_series_of_numbers(series: pd.Series) -> RawTable | None:
    """Returns the table of numbers by date, as from `resample` or `groupby`, or None for any other Series."""
    index = series.index
    levels = [level for level in range(index.nlevels) if _holds_dates(index.get_level_values(level))]
    if series.dtype.kind not in "iuf" or not levels:
        return None
    titles = [name or ("time" if level == levels[0] else None) for level, name in enumerate(index.names)]
    name = "value" if series.name is None or series.name in titles else series.name
    return from_frame(series.rename_axis(titles).to_frame(name))


def _holds_dates(index: pd.Index) -> bool:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    cells = [*map(cell_text, index[:20])]
    return common_kind(cells) in (CellKind.DATE, CellKind.DATETIME) or read_labels(cells) is not None


def from_arrow(table: pa.Table) -> RawTable:
    check_size(table.num_rows)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    for name in table.column_names:
        items = getattr(table.schema.field(name).type, "value_type", None)
        if (
            items is not None
            and pa.types.is_struct(items)
            and hold_events(name, table.column_names, [f.name for f in items])
        ):
            return from_records(table.to_pylist())
    plain = pa.schema([field.with_type(_without_views(field.type)) for field in table.schema])
    table = table if plain.types == table.schema.types else table.cast(plain)
    index_names = [name.replace("__index_level_0__", "index") for name in table.column_names]
    frame = table.rename_columns(unique_names(index_names)).to_pandas(
        ignore_metadata=True,
        integer_object_nulls=True,
        date_as_object=False,
        types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_nested(kind) else None,
    )
    return RawTable(frame)


def _without_views(kind: pa.DataType) -> pa.DataType:
    """polars keeps text as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return pa.dictionary(pa.int32(), pa.large_string())
    if pa.types.is_large_list(kind):
        return pa.large_list(_without_views(kind.value_type))
    return pa.large_string() if pa.types.is_string_view(kind) else kind
