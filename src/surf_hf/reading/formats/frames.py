"""DataFrames, Arrow tables and lists of records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.columns import named
from surf_hf.reading.table import Place, RawTable, check_size, row_number, unique_names

_DEEPEST_FIELD = 3


def from_frame(frame: pd.DataFrame) -> RawTable:
    index = frame.index
    flat = frame.reset_index(drop=True)
    titles = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    flat.columns = pd.Index(unique_names(titles))
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
            name = "index" if named(list(flat.columns), ["time"]) else "time"
        if name is not None and str(name) not in flat.columns:
            flat[str(name)] = values
    return RawTable(flat, lambda row: f"row {index[row]}")


def from_arrow(table: pa.Table) -> RawTable:
    check_size(table.num_rows)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    for name in table.column_names:
        items = getattr(table.schema.field(name).type, "value_type", None)
        if (
            items is not None
            and pa.types.is_struct(items)
            and _hold_events(table.column_names, [f.name for f in items])
        ):
            return from_records(table.to_pylist())
    index_names = [name.replace("__index_level_0__", "index") for name in table.column_names]
    frame = table.rename_columns(unique_names(index_names)).to_pandas(
        ignore_metadata=True,
        integer_object_nulls=True,
        date_as_object=False,
        types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_nested(kind) else None,
    )
    return RawTable(frame)


def from_records(records: Sequence[Any], place: Place = row_number) -> RawTable:
    """A nested field is named like "user.id". A list of events in a record becomes a list for each of their fields."""
    check_size(len(records))
    for number, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise InputError(f"Expected a record with named fields at {place(number)}, not {str(record)[:60]!r}.")
    frame = pd.DataFrame([_flat(record) for record in records], dtype=object)
    frame.columns = pd.Index(unique_names(frame.columns))
    return RawTable(frame, place)


def columns_of(events: Sequence[Any]) -> dict[str, list[Any]]:
    """A sequence's events, each a record, as one list for each field."""
    for event in events:
        if not isinstance(event, Mapping):
            raise InputError(f"Expected each event to be a record with named fields, not {str(event)[:60]!r}.")
    return {key: [event.get(key) for event in events] for key in dict.fromkeys(key for e in events for key in e)}


def _hold_events(outer: list[Any], inner: list[Any]) -> bool:
    """Whether a list of records with the fields `inner` is the events, rather than details of an event."""
    return bool(named([*map(str, inner)], names.TIME_NAMES)) and not named([*map(str, outer)], names.TIME_NAMES)


def _flat(record: Mapping[Any, Any], depth: int = 0) -> dict[Any, Any]:
    flat: dict[Any, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST_FIELD:
            flat |= {f"{key}.{inner}": item for inner, item in _flat(value, depth + 1).items()}
        elif isinstance(value, list) and value and isinstance(value[0], dict) and _hold_events([*record], [*value[0]]):
            flat |= {f"{key}.{name}" if name in record else name: items for name, items in columns_of(value).items()}
        else:
            flat[key] = value
    return flat
