"""Whatever is already in memory: frames, datasets, mappings, lists and arrays."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sized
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
from surf_hf.reading.cells import cell_text, check_size, list_cells, without_padding
from surf_hf.reading.formats.choices import (
    SPLIT_NAMES,
    choose_split,
    choose_table,
    lists_entities,
    names_the_time,
    seem_timed,
)
from surf_hf.reading.formats.records import (
    WIDEST_BARE_ROW,
    flat_record,
    from_arrow,
    from_frame,
    from_items,
    from_records,
    from_series_of_numbers,
    is_list,
)
from surf_hf.reading.log import EventLog, stored_attributes
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, share_columns
from surf_hf.reading.times.stamps import CellKind, kind_of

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
        return from_mapping(source, options, reading)
    if isinstance(source, pa.Table | pa.RecordBatch):
        return from_arrow(pa.table(source))
    if hasattr(source, "__arrow_c_stream__"):  # polars, DuckDB
        cells = pa.chunked_array(source)
        if pa.types.is_struct(cells.type):
            return from_arrow(pa.Table.from_struct_array(cells))
        return from_arrow(pa.table({"time": cells}))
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
    if array.ndim == 2 and array.shape[1] > WIDEST_BARE_ROW and array.dtype.kind in "biuf" and not options.time_keys:
        if np.isin(array, (0, 1)).all():
            raise InputError(
                "The array holds only 0 and 1, like a raster, and not times. Pass row.nonzero()[0] for each row."
            )
        rows = [*map(without_padding, array)]
        if all((np.diff(row) >= 0).all() for row in rows):
            return from_items(rows, options)
    return from_items(list(array), options)


def _from_series(series: pd.Series, options: ReadingOptions) -> RawTable:
    if (dated := from_series_of_numbers(series)) is not None:
        return dated
    if isinstance(series.index, pd.DatetimeIndex) and series.dtype.kind != "M":
        return from_frame(series.to_frame(series.name or "type"))
    if series.dtype == object:
        return from_items(series.tolist(), options)
    return from_frame(series.reset_index(drop=True).to_frame(series.name if options.time_keys else "time"))


def from_mapping(source: Mapping[Any, Any], options: ReadingOptions, reading: Reading) -> RawTable:
    """Finds the events in a mapping, such as a JSON file's outermost object: by split, list, column or id."""
    keys = [cell_text(key) for key in source]
    lists = {key: value for key, value in zip(keys, source.values(), strict=True) if is_list(value)}
    are_mappings = bool(source) and all(isinstance(value, Mapping) for value in source.values())
    if splits := [key for key in lists if key in SPLIT_NAMES and len(lists[key])]:
        return from_items(list(lists[choose_split(splits, options, reading)]), options)
    if "features" in lists and all(isinstance(item, Mapping) and "properties" in item for item in lists["features"]):
        return from_records([item["properties"] for item in lists["features"]], "feature {}".format)  # GeoJSON
    for body in ("data", "rows", "values"):  # as in pandas' orient="split", and the answers of databases
        if "columns" in lists and body in lists and all(map(is_list, lists[body])):
            titles = [title.get("name") if isinstance(title, Mapping) else title for title in lists["columns"]]
            return from_records([dict(zip(map(str, titles), row, strict=False)) for row in lists[body]])

    tables = dict(_tables_in(source))
    timed = [path for path, table in tables.items() if seem_timed(_first_records(table), options)]
    is_by_id = _are_by_id({path: tables[path] for path in timed}, keys) and options.table is None
    has_own_times = names_the_time(list(lists), options) and not any(
        key in tables for key in lists if names_the_time([key], options)
    )
    if tables and not is_by_id and not has_own_times and (timed or options.table or {*tables} & {*lists}):
        path = choose_table({path: len(table) for path, table in tables.items()}, timed, options, reading)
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
        reading.warnings.append(
            f"The keys {listed(keys, 3)} are read as ids. If they are "
            + ("different tables, pass table." if tables else "columns, pass time_column.")
        )
        return from_records([{"id": key, "events" if tables else "time": value} for key, value in source.items()])
    nested = [value for value in source.values() if isinstance(value, Mapping) and any(map(is_list, value.values()))]
    if len(nested) == 1:
        return from_mapping(nested[0], options, reading)
    if not lists and (dated := from_series_of_numbers(pd.Series(list(source.values()), keys))):
        return dated
    raise InputError(f"No events were found under the keys {listed(keys)}. If one holds the times, pass time_column.")


def _tables_in(source: Mapping[Any, Any], path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yields each list of records, and each mapping of records by id, under a name like "data.items"."""
    for key, value in source.items():
        name = f"{path}{cell_text(key)[:100]}"
        if is_list(value) and len(value) and isinstance(next(iter(value)), Mapping):
            yield name, value
        elif isinstance(value, Mapping):
            first = list(islice(value.values(), _RECORDS_TO_LOOK_AT))
            if len(first) > 1 and all(isinstance(item, Mapping) and {*item} & {*first[0]} for item in first):
                yield name, value
            elif depth < _DEEPEST_LIST:
                yield from _tables_in(value, f"{name}.", depth + 1)


def _records(table: Any) -> list[Any]:
    return (
        [{"id": key, **item} for key, item in table.items() if isinstance(item, Mapping)]
        if isinstance(table, Mapping)
        else list(table)
    )


def _first_records(table: Any) -> list[dict[str, Any]]:
    first = islice(table.values() if isinstance(table, Mapping) else table, _RECORDS_TO_LOOK_AT)
    flat = [flat_record(record) for record in first if isinstance(record, Mapping)]
    # A record that is a whole sequence has lists of times, but so may the history of an object.
    return [{key: cell[0] if isinstance(cell, list) and cell else cell for key, cell in one.items()} for one in flat]


def _are_by_id(timed: dict[str, Any], keys: list[str]) -> bool:
    """Whether most keys hold events of one shape, as in {"ana": [...], "bo": [...]}."""
    if len(timed) <= max(1, len(keys) / 2) or names.columns_named(keys, ("events", "data", "items", "results")):
        return False
    first, *others = ([*map(str, _first_records(table)[0])] for table in timed.values())
    are_plurals = all(re.fullmatch(r"[a-zA-Z_ ]{2,}[a-z]s", key) for key in timed)
    if any(key.endswith("s") and lists_entities(key) for key in timed) or (are_plurals and {*first} != {*others[0]}):
        return False  # tables, such as tickets and users
    return sum(share_columns(first, other) for other in others) >= len(others) / 2


def _from_columns(source: Mapping[Any, Any], lists: dict[str, Any]) -> RawTable:
    if len({len(value) for value in lists.values()}) > 1:
        sizes = ", ".join(f"{key!r} has {len(value):,}" for key, value in islice(lists.items(), 30))
        raise InputError(f"The columns differ in length: {sizes}.")
    is_nested = any(len(value) and is_list(next(iter(value))) for value in lists.values())
    if len(lists) < len(source) and not is_nested:  # one sequence, with its id or window beside it
        return from_records([source])
    columns = {key: list_cells(value) if is_nested else value for key, value in lists.items()}
    typed = {key: pd.Series(value, dtype=object if isinstance(value, list) else None) for key, value in columns.items()}
    return from_frame(pd.DataFrame({key: value.reset_index(drop=True) for key, value in typed.items()}))
