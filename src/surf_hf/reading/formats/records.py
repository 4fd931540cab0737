"""Lists of records, whose fields may be nested, and may differ from one record to the next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import RowLocator, row_number
from surf_hf.reading.report import listed
from surf_hf.reading.size_limits import check_size
from surf_hf.reading.table import RawTable, unique_names

_DEEPEST_FIELD = 3
_LONGEST_PATH = 100
_MOST_FIELDS_OF_SPARSE = 256
_CELLS_PER_FILLED_CELL = 16
_FREE_FIELDS = 32


def from_records(records: Sequence[Any], place: RowLocator = row_number) -> RawTable:
    """A nested field is named like "user.id". A list of events in a record becomes a list for each of their fields."""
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
    """A sequence's events, each a record, as one list for each field."""
    for event in events:
        if not isinstance(event, Mapping):
            raise InputError(f"Expected each event to be a record with named fields, not {str(event)[:60]!r}.")
    return {key: [event.get(key) for event in events] for key in _common_fields(events)[0]}


def _common_fields(records: Sequence[Mapping[Any, Any]]) -> tuple[list[Any], list[Any]]:
    """The fields that get a column, and the rest. A column for every field would cost rows times fields."""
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
    """`outer` are the records that this one lies within."""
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
