"""Finds the columns that the user named, and the type and id columns when they are evident."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from surf_hf.errors import InputError
from surf_hf.limits import MAX_TYPES
from surf_hf.reading import names
from surf_hf.reading.options import ColumnKey
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, is_blank

# An order or a receipt has a row or two; a sequence has more.
_FEWEST_EVENTS_OF_A_BARE_ID = 4
_FEW_ROWS = 20
_FIRST_ROWS = 20_000


def find_column(table: RawTable, key: ColumnKey, option: str) -> str:
    """By exact name, then by name in any case and spacing, then by position from 0."""
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
        raise InputError(f"{option} must be a column's name or position, not {key!r}.")
    if str(key) in table.names:
        return str(key)
    alike = [name for name in table.names if names.key_of(name) == names.key_of(str(key))]
    if len(alike) == 1 and isinstance(key, str):
        return alike[0]
    if str(key).isdecimal() and int(key) < len(table.names):
        return table.names[int(key)]
    raise InputError(f"{option}={key!r} is not a column. The columns are {listed(table.names)}.")


def named(candidates: Sequence[str], keys: Sequence[str], key: Callable[[str], str] = names.key_of) -> list[str]:
    """The candidates that have one of these names, in the order of `keys`. "data.type" counts as "type"."""
    whole = {name: key(name) for name in candidates}
    last = {name: key(name.rpartition(".")[2]) for name in candidates}
    found = (name for spelling in (whole, last) for wanted in keys for name in candidates if spelling[name] == wanted)
    return list(dict.fromkeys(found))


def choose_type_and_id(
    table: RawTable, type_key: ColumnKey | None, id_key: ColumnKey | None, reading: Reading
) -> tuple[str | None, str | None]:
    """For a table with one row an event. A key of False means no such column, and None means find it."""
    type_name, id_name = (
        None if key is None or key is False else find_column(table, key, option)
        for key, option in ((type_key, "type_column"), (id_key, "id_column"))
    )
    free = [name for name in table.names if name not in (*reading.time_columns, type_name, id_name)]
    if type_key is None:
        type_name = _evident_type(table, free, reading)
    if id_key is None:
        id_name = _evident_id(table, [name for name in free if name != type_name], reading)
    if type_key is None and id_key is None and free and all(name.isdecimal() for name in table.names):
        reading.warnings.append(
            "The columns have no names, so only the times are read. "
            "Give type_column and id_column as positions, counting from 0, to use the others."
        )
    return type_name, id_name


def _evident_type(table: RawTable, free: list[str], reading: Reading) -> str | None:
    certain = named(free, names.TYPE_NAMES)
    found = [name for name in certain if _count(table, name, 1)[0]]
    if certain and not found:
        reading.warnings.append(f"{certain[0]!r} has no labels, so it is not read as the types.")
    for name in [] if found else named(free, names.LIKELY_TYPE_NAMES):
        rows, distinct = _count(table, name, 2)
        is_too_short_to_tell = rows < _FEW_ROWS and not names.key_of(name).endswith("id")
        if 0 < distinct <= MAX_TYPES and (distinct <= rows / 2 or is_too_short_to_tell):
            found.append(name)
    if len(found) > 1:
        reading.warnings.append(f"The types are read from {found[0]!r}. Pass type_column={found[1]!r} to use that.")
    return found[0] if found else None


def _evident_id(table: RawTable, free: list[str], reading: Reading) -> str | None:
    if certain := named(free, names.SEQUENCE_NAMES):
        return certain[0]
    found: list[str] = []
    doubtful: list[str] = []
    for name in named(free, (*names.ENTITY_NAMES, "id", "itemid")):
        is_entity = bool(named([name], names.ENTITY_NAMES)) or {*free} <= {name, "value"}
        rows, distinct = _count(table, name, 1 if is_entity else _FEWEST_EVENTS_OF_A_BARE_ID)
        if distinct == rows:
            reading.notes.append(f"{name!r} never repeats, so it is not taken as the sequence id.")
        elif is_entity:
            found.append(name)
        elif not found:
            (found if rows >= distinct * _FEWEST_EVENTS_OF_A_BARE_ID else doubtful).append(name)
    if len(found) > 1:
        reading.warnings.append(f"The sequences follow {found[0]!r}. Pass id_column={found[1]!r} to follow that.")
    if doubtful and not found:
        reading.warnings.append(
            f"{doubtful[0]!r} has few rows for each value, so the log is read as one sequence. "
            f"Pass id_column={doubtful[0]!r} to split it, or id_column=False to confirm."
        )
    return found[0] if found else None


def _count(table: RawTable, name: str, enough_repeats: int) -> tuple[int, int]:
    """Filled cells and distinct values: of the first rows if these show enough repeats, else of them all."""
    for values in (table.frame[name].iloc[:_FIRST_ROWS], table.frame[name]):
        filled = values[~is_blank(values)]
        try:
            distinct = filled.nunique()
        except (TypeError, NotImplementedError):  # lists and records are not labels
            return 0, 0
        if len(filled) > distinct * enough_repeats:
            break
    return len(filled), distinct
