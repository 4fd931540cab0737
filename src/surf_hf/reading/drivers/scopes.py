"""Limits rows of drivers to one of the log's types or ids."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column
from surf_hf.reading.columns.labels import number_labels
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import columns_named, key_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable

Scope = tuple[Literal["type", "id"], str] | None
Groups = list[tuple[Scope, np.ndarray | slice]]  # the rows of each scope
_EVERYONE, _NOBODY = -1, -2


@dataclass(frozen=True)
class ScopeColumn:
    name: str
    role: Literal["type", "id"]
    labels: list[str]  # the log's
    places: np.ndarray  # of each row's label among them


def find_scope_columns(table: RawTable, free: list[str], log: EventLog, reading: Reading) -> list[ScopeColumn]:
    roles: list[tuple[Literal["type", "id"], str | None, list[str]]] = []
    if log.is_marked:
        roles.append(("type", log.reading.type_column, log.labels))
    if log.reading.id_column is not None or len(log.ids) > 1:
        roles.append(("id", log.reading.id_column, log.ids))
    found = []
    for role, own_name, labels in roles:
        others = {key_of(name) for other, name, _ in roles if other != role and name is not None}
        keys = [key for key in (key_of(own_name or role), role) if key not in others]
        for name in columns_named(free, keys)[:1]:
            texts = [str(label) for label in labels]
            found.append(ScopeColumn(name, role, texts, _places(table.column(name), role, texts, reading)))
    return found


def _places(column: Column, role: str, known: list[str], reading: Reading) -> np.ndarray:
    codes, labels = number_labels(column)
    # Numbered together, 41 and "41.0" are one label, as they are within a log.
    shared, _ = number_labels(Column(column.name, pd.Series([*known, *labels], dtype="str"), str))
    places = np.full(shared.max() + 1, _NOBODY)
    places[shared[: len(known)]] = np.arange(len(known))
    places = np.where([not label for label in labels], _EVERYONE, places[shared[len(known) :]])
    if strangers := sorted(labels[code] for code in np.flatnonzero(places == _NOBODY)):
        problem = f"{column.name!r} has {listed(strangers, 5)}, but the log has no such {role}."
        if len(strangers) == len(labels):
            raise InputError(f"{problem} It has {listed(known, 5)}. If the column is a driver, rename it.")
        reading.warnings.append(f"{problem} Those rows are left out.")
    return places[codes]


def group_rows(columns: list[ScopeColumn]) -> Groups:
    """A row that names both a type and an id goes by the first of `columns`."""
    if not columns:
        return [(None, slice(None))]
    scopes: list[Scope] = [None]
    keys = np.zeros(len(columns[0].places), np.int64)
    for column in columns:
        keys = np.where((keys == 0) & (column.places >= 0), len(scopes) + column.places, keys)
        scopes += [(column.role, label) for label in column.labels]
    rows = np.flatnonzero(np.all([column.places != _NOBODY for column in columns], axis=0))
    rows = rows[np.argsort(keys[rows], kind="stable")]
    parts = np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1)
    return sorted(((scopes[keys[part[0]]], part) for part in parts if len(part)), key=lambda group: group[0] or ())


def name_both(columns: list[ScopeColumn]) -> bool:
    """Whether any row names both a type and an id."""
    return len(columns) == 2 and bool(((columns[0].places >= 0) & (columns[1].places >= 0)).any())
