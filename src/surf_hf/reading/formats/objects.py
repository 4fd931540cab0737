"""Whatever is already in memory: frames, datasets, mappings, lists and arrays."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading import names
from surf_hf.reading.cells import RowLocator, cell_text, check_size, list_cells, row_number, without_padding
from surf_hf.reading.dataset import stored_attributes, stored_axis
from surf_hf.reading.formats import choices
from surf_hf.reading.formats.choices import choose_split, names_the_time
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, share_columns, unique_names
from surf_hf.reading.times.periods import read_labels
from surf_hf.reading.times.stamps import CellKind, common_kind, kind_of

_DEEPEST_FIELD = 3
_LONGEST_PATH = 100
_MOST_FIELDS_OF_SPARSE = 256
_CELLS_PER_FILLED_CELL = 16
_FREE_FIELDS = 32
_WIDEST_BARE_ROW = 3  # (id, time, type)
_DEEPEST_LIST = 4
_RECORDS_TO_LOOK_AT = 5


def from_object(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    """Returns the table of a frame, Dataset, mapping, array or iterable."""
    if isinstance(source, EventLog):
        source = source.to_dataset()
    if (datasets := sys.modules.get("datasets")) is not None:  # if it is not imported, this is not one of its objects
        if isinstance(source, datasets.DatasetDict | datasets.IterableDatasetDict):
            splits = {str(name): split for name, split in source.items()}
            source = splits[choose_split(list(splits), options, reading)]
        if isinstance(source, datasets.Dataset):
            return _as_stored(from_arrow(source.with_format("arrow")[:]), source)
        if isinstance(source, datasets.IterableDataset):
            return _as_stored(from_items(_take(source.with_format(None)), options), source)
    if (polars := sys.modules.get("polars")) is not None and isinstance(source, polars.LazyFrame):
        try:
            source = source.head(MAX_EVENTS + 1).collect()
        except (polars.exceptions.PolarsError, OSError) as error:
            raise InputError(f"The LazyFrame cannot be collected: {error}") from None
    if polars is not None and isinstance(source, polars.DataFrame | polars.Series):
        source = _without_wide_integers(source, polars)
    if type(source).__module__.startswith(("dask", "pyspark")):  # as arrays, their frames would lose their names
        methods = [name for name in ("compute", "toPandas", "to_pandas") if hasattr(type(source), name)]
        source = getattr(source, methods[0])() if methods else source
    if (scanning := sys.modules.get("pyarrow.dataset")) is not None and isinstance(source, scanning.Dataset):
        source = source.head(MAX_EVENTS + 1)
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if isinstance(source, pd.Series | pd.Index):
        return _from_series(pd.Series(source), options)
    if isinstance(source, Mapping):
        return _from_mapping(source, options, reading)
    if isinstance(source, pa.Table | pa.RecordBatch):
        return from_arrow(pa.table(source))
    if hasattr(source, "__arrow_c_stream__"):  # polars, DuckDB
        cells = pa.chunked_array(source)
        is_table = pa.types.is_struct(cells.type)
        return from_arrow(pa.Table.from_struct_array(cells) if is_table else pa.table({"time": cells}))
    if hasattr(source, "__array__") and (array := np.asarray(source)).ndim:
        return _from_array(array, options)
    if isinstance(source, Iterable) and not isinstance(source, str) and not hasattr(source, "__array__"):
        return from_items(_take(source), options)
    raise InputError(f"Events cannot be read from {str(source)[:60]!r}. Pass a path, a DataFrame, a list or a Dataset.")


def _without_wide_integers(source: Any, polars: Any) -> Any:
    """Arrow has no integers of 128 bits. Those that do not fit in 64 become text."""
    if isinstance(source, polars.DataFrame):
        return polars.DataFrame([_without_wide_integers(column, polars) for column in source])
    if not str(source.dtype).endswith("Int128"):
        return source
    narrow = source.cast(polars.Int64, strict=False)
    return narrow if narrow.null_count() == source.null_count() else source.cast(polars.String)


def _as_stored(table: RawTable, dataset: Any) -> RawTable:
    return replace(table, axis=stored_axis(dataset), attributes=stored_attributes(dataset))


def _take(source: Iterable[Any]) -> list[Any]:
    check_size(len(source) if isinstance(source, Sized) else 0)
    return list(islice(source, MAX_EVENTS + 1))


def _from_array(array: np.ndarray, options: ReadingOptions) -> RawTable:
    check_size(len(array))
    if array.dtype.names:
        return from_frame(pd.DataFrame(array))
    if array.ndim == 1 and array.dtype != object:
        return from_frame(pd.DataFrame({"time": array}))
    if array.ndim > 2:
        raise InputError(f"An array of the shape {array.shape} is not a log. Pass times, rows or one sequence a row.")
    if array.ndim == 2 and array.shape[1] > _WIDEST_BARE_ROW and array.dtype.kind in "biuf" and not options.time_keys:
        if np.isin(array, (0, 1)).all():
            raise InputError(
                "The array holds only 0 and 1, like a raster, and not times. Pass row.nonzero()[0] for each row."
            )
        rows = [*map(without_padding, array)]
        if all((np.diff(row) >= 0).all() for row in rows):
            return from_items(rows, options)
    return from_items(list(array), options)


def _from_series(series: pd.Series, options: ReadingOptions) -> RawTable:
    if series.dtype.kind in "iuf" and holds_dates(series.index):  # numbers by date, as from `resample` or `groupby`
        is_named = series.name is not None and series.name not in ("time", *series.index.names)
        return from_frame(series.to_frame(series.name if is_named else "value"))
    if isinstance(series.index, pd.DatetimeIndex) and series.dtype.kind != "M":
        return from_frame(series.to_frame(series.name or "type"))
    if series.dtype == object:
        return from_items(series.tolist(), options)
    return from_frame(series.reset_index(drop=True).to_frame(series.name if options.time_keys else "time"))


def _from_mapping(source: Mapping[Any, Any], options: ReadingOptions, reading: Reading) -> RawTable:
    """Finds the events in a mapping, such as a JSON file's outermost object: by split, list, column or id."""
    keys = [cell_text(key) for key in source]
    lists = {key: value for key, value in zip(keys, source.values(), strict=True) if _is_list(value)}
    are_mappings = bool(source) and all(isinstance(value, Mapping) for value in source.values())
    if splits := [key for key in lists if key in choices.SPLIT_NAMES and len(lists[key])]:
        return from_items(list(lists[choose_split(splits, options, reading)]), options)
    if "features" in lists and all(isinstance(item, Mapping) and "properties" in item for item in lists["features"]):
        return from_records([item["properties"] for item in lists["features"]], "feature {}".format)  # GeoJSON
    for body in ("data", "rows", "values"):  # as in pandas' orient="split", and the answers of databases
        if "columns" in lists and body in lists and all(map(_is_list, lists[body])):
            titles = [title.get("name") if isinstance(title, Mapping) else title for title in lists["columns"]]
            return from_records([dict(zip(map(str, titles), row, strict=False)) for row in lists[body]])

    tables = dict(_tables_in(source))
    timed = [path for path, table in tables.items() if choices.seem_timed(_first_records(table), options)]
    is_by_id = _are_by_id({path: tables[path] for path in timed}, keys) and options.table is None
    time_lists = {key for key in lists if names_the_time([key], options)}
    has_own_times = time_lists and not time_lists & {*tables}
    if tables and not is_by_id and not has_own_times and (timed or options.table or {*tables} & {*lists}):
        path = choices.choose_table({path: len(table) for path, table in tables.items()}, timed, options, reading)
        table = from_records(_records(tables[path]))
        return replace(table, place=lambda number: f"item {number} of {path!r}")

    is_table = names_the_time(keys, options) or any(names.TIME_WORDS & {*names.words_of(key)} for key in lists)
    if is_table and are_mappings:  # pandas' default JSON
        rows: dict[Any, dict[Any, Any]] = {}
        for name, column in source.items():
            for row, cell in column.items():
                rows.setdefault(row, {})[name] = cell
        return from_records(list(rows.values()), lambda number: f"row {list(rows)[number]}")
    if is_table:
        return _from_columns(source, lists)
    if are_mappings:
        return from_records([{"id": key, **value} for key, value in source.items()])
    if len(lists) == len(keys) and not options.time_keys:
        if not tables and any(len(v) and kind_of(cell_text(next(iter(v)))) is CellKind.TEXT for v in lists.values()):
            return _from_columns(source, lists)
        reading.warn(
            f"The keys {listed(keys, 3)} are read as ids. If they are "
            + ("different tables, pass table." if tables else "columns, pass time_column.")
        )
        return from_records([{"id": key, "events" if tables else "time": value} for key, value in source.items()])
    nested = [value for value in source.values() if isinstance(value, Mapping) and any(map(_is_list, value.values()))]
    if len(nested) == 1:
        return _from_mapping(nested[0], options, reading)
    series = pd.Series(list(source.values()), keys)
    if series.dtype.kind in "iuf" and holds_dates(series.index):
        return _from_series(series, options)
    raise InputError(f"No events were found under the keys {listed(keys)}. If one holds the times, pass time_column.")


def _tables_in(source: Mapping[Any, Any], path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yields each list of records, and each mapping of records by id, under a name like "data.items"."""
    for key, value in source.items():
        name = f"{path}{cell_text(key)[:100]}"
        if _is_list(value) and len(value) and isinstance(next(iter(value)), Mapping):
            yield name, value
        elif isinstance(value, Mapping):
            first = list(islice(value.values(), _RECORDS_TO_LOOK_AT))
            if len(first) > 1 and all(isinstance(item, Mapping) and {*item} & {*first[0]} for item in first):
                yield name, value
            elif depth < _DEEPEST_LIST:
                yield from _tables_in(value, f"{name}.", depth + 1)


def _records(table: Any) -> list[Any]:
    if not isinstance(table, Mapping):
        return list(table)
    return [{"id": key, **item} for key, item in table.items() if isinstance(item, Mapping)]


def _first_records(table: Any) -> list[dict[str, Any]]:
    first = islice(table.values() if isinstance(table, Mapping) else table, _RECORDS_TO_LOOK_AT)
    flat = [_flat_record(record) for record in first if isinstance(record, Mapping)]
    # A record that is a whole sequence has lists of times, but so may the history of an object.
    return [{key: cell[0] if isinstance(cell, list) and cell else cell for key, cell in one.items()} for one in flat]


def _are_by_id(timed: dict[str, Any], keys: list[str]) -> bool:
    """Whether most keys hold events of one shape, as in {"ana": [...], "bo": [...]}."""
    if len(timed) <= max(1, len(keys) / 2) or names.columns_named(keys, ("events", "data", "items", "results")):
        return False
    first, *others = ([*map(str, _first_records(table)[0])] for table in timed.values())
    are_plurals = all(re.fullmatch(r"[a-zA-Z_ ]{2,}[a-z]s", key) for key in timed)
    lists_entities = any(key.endswith("s") and choices.lists_entities(key) for key in timed)
    if lists_entities or (are_plurals and {*first} != {*others[0]}):
        return False  # tables, such as tickets and users
    return sum(share_columns(first, other) for other in others) >= len(others) / 2


def _from_columns(source: Mapping[Any, Any], lists: dict[str, Any]) -> RawTable:
    if len({len(value) for value in lists.values()}) > 1:
        sizes = ", ".join(f"{key!r} has {len(value):,}" for key, value in islice(lists.items(), 30))
        raise InputError(f"The columns differ in length: {sizes}.")
    is_nested = any(len(value) and _is_list(next(iter(value))) for value in lists.values())
    if len(lists) < len(source) and not is_nested:  # one sequence, with its id or window beside it
        return from_records([source])
    columns = {key: list_cells(value) if is_nested else value for key, value in lists.items()}
    typed = {key: pd.Series(value, dtype=object if isinstance(value, list) else None) for key, value in columns.items()}
    return from_frame(pd.DataFrame({key: value.reset_index(drop=True) for key, value in typed.items()}))


def from_records(records: Sequence[Any], place: RowLocator = row_number) -> RawTable:
    """Returns one row a record. A nested field is named like "user.id", and a list of events gives a list a field."""
    check_size(len(records))
    for number, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise InputError(f"Expected a record with named fields at {place(number)}, not {str(record)[:60]!r}.")
    flat = [_flat_record(record) for record in records]
    fields, rare = _common_fields(flat)
    frame = pd.DataFrame(flat, columns=pd.Index(fields, dtype=object, tupleize_cols=False), dtype=object)
    frame.columns = pd.Index(unique_names(fields))
    notes = (f"Passed over fields that few records have: {listed([*map(str, rare)], 3)}.",) if rare else ()
    return RawTable(frame, place, notes=notes)


def _columns_of(events: Sequence[Any]) -> dict[str, list[Any]]:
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


def _hold_events(name: Any, outer: list[Any], inner: list[Any]) -> bool:
    """Whether a list of records with the fields `inner` is the events, rather than details of an event."""
    has_time, has_own_time = (names.columns_named([*map(str, keys)], names.TIME_NAMES) for keys in (inner, outer))
    return bool(has_time) and (not has_own_time or name == "events")


def _flat_record(record: Mapping[Any, Any], outer: tuple[Mapping[Any, Any], ...] = ()) -> dict[Any, Any]:
    """Returns the record with no nested fields. `outer` are the records that this one lies within."""
    flat: dict[Any, Any] = {}
    event_lists = {}
    for key, value in record.items():
        if isinstance(value, dict) and len(outer) < _DEEPEST_FIELD:
            path = str(key)[:_LONGEST_PATH]
            flat |= {f"{path}.{inner}": item for inner, item in _flat_record(value, (*outer, record)).items()}
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            if _hold_events(key, [field for each in (*outer, record) for field in each], [*value[0]]):
                event_lists[key] = _columns_of(value)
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
        return from_records([_columns_of(sequence) or {next(iter(first[0])): []} for sequence in items], place)
    if first is None or not _are_rows(items, options):
        return RawTable(pd.DataFrame({"time": list_cells(items)}), place)
    if hasattr(first, "_fields"):
        return from_records([row._asdict() for row in items], place)
    if all(isinstance(cell, str) for cell in first) and names_the_time(list(first), options):
        rows = [dict(zip(first, row, strict=False)) for row in items[1:]]
        return from_records(rows, lambda number: place(number + 1))
    return from_records([dict(enumerate(row)) for row in items], place)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) >= 1


def _are_rows(items: list[Any], options: ReadingOptions) -> bool:
    if options.time_keys:
        return True
    if len({len(item) for item in items}) > 1:
        return False
    width = len(items[0])
    has_labels = any(isinstance(cell, str) and kind_of(cell) is CellKind.TEXT for cell in items[0])
    return has_labels or (width <= _WIDEST_BARE_ROW and (len(items) > width + 1 or isinstance(items[0], tuple)))


def from_frame(frame: pd.DataFrame) -> RawTable:
    """Returns a frame's columns, and those levels of its index that have a name or hold times."""
    index, flat = frame.index, frame.reset_index(drop=True)
    flat.columns = unique_names(" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns)
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and (holds_dates(values) or isinstance(values, pd.TimedeltaIndex)):
            name = "index" if names.columns_named(list(flat.columns), ["time"]) else "time"
        if name is not None and str(name) not in flat.columns:
            flat[str(name)] = values
    freqs = [getattr(level, "freq", None) for level in getattr(index, "levels", [index])]
    return RawTable(flat, lambda row: f"row {index[row]}", freq=next(filter(None, freqs), None))


def holds_dates(index: pd.Index) -> bool:
    """Whether any level of an index holds dates or labels of periods."""
    if isinstance(index, pd.MultiIndex):
        return any(map(holds_dates, index.levels))
    if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex):
        return True
    cells = [*map(cell_text, index[:20])] if index.dtype.kind == "O" else []
    return common_kind(cells) in (CellKind.DATE, CellKind.DATETIME) or read_labels(cells) is not None


def from_arrow(table: pa.Table) -> RawTable:
    check_size(table.num_rows)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    for field in table.schema:
        items = getattr(field.type, "value_type", field.type)
        if pa.types.is_struct(items) and _hold_events(field.name, table.column_names, items.names):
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
