"""Finds the columns that the user named, and the type and id columns when they are evident."""

from __future__ import annotations

import pandas as pd

from surf_hf.limits import MAX_TYPES
from surf_hf.reading import names
from surf_hf.reading.cells import is_blank, sample_of
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading
from surf_hf.reading.table import FILE_COLUMN, RawTable, find_column

# An order or a receipt has a row or two; a sequence has more.
_FEWEST_EVENTS_OF_A_BARE_ID = 4
_FEW_ROWS = 20
_COLUMN_OPTIONS = ("type_column", "id_column", "value_column", "count_column")
_FIRST_ROWS = 20_000


def choose_type_and_id(table: RawTable, options: ReadingOptions, reading: Reading) -> tuple[str | None, str | None]:
    """For a table with one row an event. A key of False means no such column, and None means find it."""
    type_key, id_key = options.type_column, options.id_column
    type_name, id_name, *numbers = (
        None if key is None or key is False else find_column(table, key, option)
        for key, option in ((getattr(options, option), option) for option in _COLUMN_OPTIONS)
    )
    free = [name for name in table.names if name not in (*reading.used_columns, type_name, id_name, *numbers)]
    warned = len(reading.warnings)
    if type_key is None:
        type_name = table.type_name if table.type_name in free else _evident_type(table, free, reading)
    if id_key is None and not table.is_application_log:
        id_name = _evident_id(table, [name for name in free if name != type_name], reading)
    if keys_of(options.key_columns):  # the answer is split by these, whichever columns are the type and the id
        reading.notes += reading.warnings[warned:]
        del reading.warnings[warned:]
    if (
        type_key is None
        and id_key is None
        and {*free} - {FILE_COLUMN}
        and all(name.isdecimal() or name == FILE_COLUMN for name in table.names)
    ):
        reading.warnings.append(
            "The columns have no names, so only the times are read. "
            "Give type_column and id_column as positions, counting from 0, to use the others."
        )
    return type_name, id_name


def _evident_type(table: RawTable, free: list[str], reading: Reading) -> str | None:
    certain = columns_named(free, names.TYPE_NAMES)
    found = [name for name in certain if count_labels(table, name, 1)[0]]
    if certain and not found:
        reading.warnings.append(f"{certain[0]!r} has no labels, so it is not read as the types.")
    telling = [name for name in found if _varies(table, name) and not _describes_an_entity(name)]
    likely = []
    for name in [] if telling else columns_named(free, names.LIKELY_TYPE_NAMES):
        rows, distinct = _filled_and_distinct(table.frame[name])  # all rows, so that their order has no say
        is_too_short_to_tell = rows < _FEW_ROWS and not names.key_of(name).endswith("id")
        if 0 < distinct <= MAX_TYPES and (distinct <= rows / 2 or is_too_short_to_tell):
            likely.append(name)
    varied = [name for name in (*likely, *found) if _varies(table, name)]
    found = telling or [name for name in varied if not _describes_an_entity(name)] or varied or [*found, *likely][:1]
    if len(found) > 1:
        reading.warnings.append(f"The types are read from {found[0]!r}. Pass type_column={found[1]!r} to use that.")
    return found[0] if found else None


def _describes_an_entity(name: str) -> bool:
    """ "user.type" is a kind of user, not of event."""
    return bool(names.WHO_WORDS & {*names.words_of(name.rpartition(".")[0])})


def _evident_id(table: RawTable, free: list[str], reading: Reading) -> str | None:
    if certain := columns_named(free, names.SEQUENCE_NAMES):
        return next((name for name in certain if _varies(table, name)), certain[0])
    found: list[str] = []
    doubtful: list[str] = []
    entities = columns_named(free, names.ENTITY_NAMES)
    others = columns_named(free, names.OTHER_ID_NAMES)
    bare = columns_named(free, ("id", "itemid"))
    for name in dict.fromkeys([*entities, *others, *bare]):
        is_entity = name in (*entities, *others) or {*free} <= {name, "value", FILE_COLUMN}
        rows, distinct = count_labels(table, name, 1) if is_entity else _filled_and_distinct(table.frame[name])
        if distinct == rows:
            reading.notes.append(f"{name!r} never repeats, so it is not taken as the sequence id.")
        elif is_entity:
            found.append(name)
        elif not any(_varies(table, other) for other in found):
            (found if rows >= distinct * _FEWEST_EVENTS_OF_A_BARE_ID else doubtful).append(name)
    found = [name for name in found if _varies(table, name)] or found[:1]
    if len(found) > 1:
        reading.warnings.append(f"The sequences follow {found[0]!r}. Pass id_column={found[1]!r} to follow that.")
    if doubtful and not found:
        reading.warnings.append(
            f"{doubtful[0]!r} has few rows for each value, so the log is read as one sequence. "
            f"Pass id_column={doubtful[0]!r} to split it, or id_column=False to confirm."
        )
    return found[0] if found else None


def _varies(table: RawTable, name: str) -> bool:
    cells = table.frame[name]
    return _filled_and_distinct(sample_of(cells))[1] > 1 or _filled_and_distinct(cells)[1] > 1


def count_labels(table: RawTable, name: str, enough_repeats: int) -> tuple[int, int]:
    """Filled cells and distinct values: of the first rows if these show enough repeats, else of them all."""
    filled, distinct = _filled_and_distinct(table.frame[name].iloc[:_FIRST_ROWS])
    if filled > distinct * enough_repeats or len(table.frame) <= _FIRST_ROWS:
        return filled, distinct
    return _filled_and_distinct(table.frame[name])


def _filled_and_distinct(cells: pd.Series) -> tuple[int, int]:
    filled = cells[~is_blank(cells)]
    try:
        return len(filled), filled.nunique()
    except (TypeError, NotImplementedError):  # lists and records are not labels
        return 0, 0
