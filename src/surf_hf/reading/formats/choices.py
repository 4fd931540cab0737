"""Picks one split, or one table, of a source that has several."""

from __future__ import annotations

from datetime import date
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import cell_text
from surf_hf.reading.formats.headers import names_the_time
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.times.digit_dates import epoch_unit, numbers_in
from surf_hf.reading.times.kinds import CellKind, kind_of

_VALIDATION = ("validation", "dev", "valid", "val")
SPLIT_NAMES = ("train", *_VALIDATION, "test")


def choose_split(available: list[str], options: ReadingOptions, reading: Reading) -> str:
    wanted = None if options.split is None else str(options.split)
    if wanted is None and len(available) > 1:
        if "train" not in available:
            raise InputError(f"{reading.source} has the splits {listed(available)}. Choose one with split.")
        reading.warnings.append(f"Of the splits {listed(available)}, only 'train' is read. Choose one with split.")
        wanted = "train"
    spellings = available if wanted is None else [wanted, *(_VALIDATION if wanted in _VALIDATION else ())]
    for name in spellings:
        if name in available:
            reading.split = name
            return name
    raise InputError(f"split={wanted!r} is not in {reading.source}, which has {listed(available) or 'none'}.")


def choose_table(sizes: dict[str, int], timed: list[str], options: ReadingOptions, reading: Reading) -> str:
    """Of a database's tables or a JSON file's lists, with their rows. `timed` are those that seem to have times."""
    if options.table is not None:
        wanted = str(options.table)
        found = [wanted] if wanted in sizes else names.columns_named(list(sizes), [names.key_of(wanted)])
        if not found:
            raise InputError(f"table={wanted!r} is not in {reading.source}, which has {listed(list(sizes))}.")
        reading.table = found[0]
        return reading.table
    candidates = sorted(timed or sizes, key=lambda name: (lists_entities(name), -sizes[name]))
    if not timed and len(candidates) > 1:
        raise InputError(f"None of {listed(candidates)} evidently has times. Choose one with table.")
    evident = names.columns_named(candidates, ("events", "event", "eventlog"))
    reading.table = [*evident, *candidates][0]
    if others := [name for name in candidates if name != reading.table]:
        remarks = reading.notes if len(evident) == 1 else reading.warnings
        remarks.append(f"The events come from {reading.table!r}. Pass table={others[0]!r} to read that instead.")
    return reading.table


def lists_entities(name: str) -> bool:
    """A table of users has times too, those of signing up."""
    last = "".join(names.words_of(name)[-1:]).removesuffix("s")
    return last in (*names.ENTITIES, "object", "product", "people", "migration") and last != "session"


def seem_timed(records: list[dict[str, Any]], options: ReadingOptions) -> bool:
    """Whether these first records of a table have a field that is named as the time, or holds dates."""
    fields = [
        (str(key), cell_text(cell))
        for record in records
        for key, cell in record.items()
        if np.isscalar(cell) or isinstance(cell, date)
    ]
    if options.time_keys:
        return names_the_time([key for key, _ in fields], options)
    return any(
        kind_of(cell) in (CellKind.DATE, CellKind.DATETIME)
        or (kind_of(cell) is CellKind.NUMBER and _names_numeric_times(key, cell))
        for key, cell in fields
    )


def _names_numeric_times(key: str, cell: str) -> bool:
    is_epoch = names.names_a_moment(key) and epoch_unit(numbers_in([cell])) is not None
    return is_epoch or names.time_key_of(key.rpartition(".")[2]) in names.TIME_NAMES
