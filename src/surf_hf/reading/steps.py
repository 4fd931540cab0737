"""Tables with one row a case and a time column for each of its steps, such as created and closed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text, is_blank, rows_of
from surf_hf.reading.columns.ids import means_nothing
from surf_hf.reading.columns.time_companions import Samples
from surf_hf.reading.columns.time_values import parse_times
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, find_column, unique_names

_ROWS_TO_COMPARE = 2000
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Steps:
    """A table with one row for each filled step, and the options that read it."""

    table: RawTable
    options: ReadingOptions
    is_later: np.ndarray  # for each of its rows, whether an earlier one comes from the same row of the source
    own_columns: list[str]  # those that the source lacks


def as_steps(table: RawTable, options: ReadingOptions, reading: Reading) -> Steps:
    steps = [*dict.fromkeys(find_column(table, key, "step_columns") for key in keys_of(options.step_columns))]
    if len(steps) < 2:
        raise InputError(f"step_columns must name at least two columns, not only {listed(steps)}. Use time_column.")
    if options.time_keys or not (options.type_column is None or options.type_column is False):
        raise InputError("step_columns gives both the times and the types, so leave out time_column and type_column.")
    reading.step_columns = steps
    filled = np.column_stack([_is_filled(table.frame[name]) for name in steps])
    if not filled.any():
        raise InputError(f"There are no events in {reading.source}: {listed(steps)} are empty.")
    for row in np.flatnonzero(~filled.any(axis=1))[:1]:
        place, count = table.column(steps[0]).place(int(row)), int((~filled.any(axis=1)).sum())
        reading.warnings.append(f"No step has a time in {count:,} of the rows, first at {place}. They give no event.")

    rows, kinds = np.nonzero(filled)
    time, step, row_id = unique_names([*table.names, "step time", "step", "row"])[-3:]
    keys = {
        option: find_column(table, key, option)
        for option in ("id_column", "value_column", "count_column")
        if (key := getattr(options, option)) is not None and key is not False
    }
    frame = table.frame.drop(
        columns=[name for name in steps if name not in (*keys.values(), *reading.attribute_columns)]
    )
    if options.id_column is None:
        keys["id_column"] = _case_column(table, reading) or row_id
    frame = frame.iloc[rows].assign(
        **{time: _step_times(table, steps, filled).array, step: np.array(steps, object)[kinds]},
        **({row_id: rows} if keys.get("id_column") == row_id else {}),
    )
    chosen = replace(options, time_column=time, type_column=options.type_column is None and step, **keys)  # type: ignore[arg-type]
    return Steps(replace(table, frame=frame), chosen, np.diff(rows, prepend=-1) == 0, [time, step, row_id])


def _is_filled(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind != "O":
        return ~is_blank(cells)
    text = as_text(cells)
    return ~means_nothing(text) & (np.asarray(text) != "-")


def _step_times(table: RawTable, steps: list[str], filled: np.ndarray) -> pd.Series:
    """The filled cells, row by row. As one column they get one reading."""
    parts = [table.frame[name][filled[:, place]] for place, name in enumerate(steps) if filled[:, place].any()]
    rows = np.nonzero(filled.T)[1]
    return pd.concat(parts, ignore_index=True).iloc[np.argsort(rows, kind="stable")]


def _case_column(table: RawTable, reading: Reading) -> str | None:
    """The column that names each row. A customer's would join all their tickets into one case."""
    free = [name for name in table.names if name not in reading.used_columns]
    named = [name for name in free if names.names_an_identifier(name) or names.key_of(name) in names.CASE_WORDS]
    named.sort(key=lambda name: not (names.CASE_WORDS & {*names.words_of(name)} or names.key_of(name) == "id"))
    for name in named:
        text = as_text(table.frame[name])
        if not means_nothing(text).any() and len(text.unique()) == len(text):
            return name
    return None


def step_candidates(
    table: RawTable, samples: Samples, row_times: np.ndarray, log: EventLog, options: ReadingOptions
) -> list[str]:
    """The time column and those that hold later times, if each row seems to be a whole case."""
    reading = log.reading
    others = [s for s in samples if s.name not in reading.used_columns and (s.is_dated or s.holds_epochs)]
    # A sample of a column that is seldom filled may be empty.
    others += [s for s in samples if not s.cells and _names_an_end(s.name) and s.name not in reading.used_columns]
    others = [s for s in others if s.is_dated or names.names_a_moment(s.name)]
    if len(reading.time_columns) > 1 or not log.axis.is_datetime or reading.count_column is not None:
        return []
    if reading.id_column is not None and len(log) < _NEARLY_ALL * len(log.times):
        # The ids may be those of the cases, or else of the customers who raise them.
        is_case = bool(
            names.CASE_WORDS & {*names.words_of(reading.id_column)}
            or names.columns_named([reading.id_column], ("id", *names.SEQUENCE_NAMES))
        )
        if is_case or options.id_column is not None or not any(_names_an_end(s.name) for s in others):
            return []
    later = [s.name for s in others if _comes_later(table.column(s.name), row_times, options)]
    return [*reading.time_columns, *later] if later else []


def _names_an_end(name: str) -> bool:
    return bool(names.CLOSING_WORDS & {*names.words_of(name)})


def _comes_later(column: Column, row_times: np.ndarray, options: ReadingOptions) -> bool:
    rows = np.flatnonzero(~is_blank(column.values) & np.isfinite(row_times))
    rows = rows[:: 1 + len(rows) // _ROWS_TO_COMPARE]
    if not len(rows) or names.PLANNED_WORDS & {*names.words_of(column.name)}:
        return False
    try:
        times = parse_times(replace(column, values=rows_of(column.values, rows)), options, Reading()).values
    except InputError:
        return _names_an_end(column.name)
    waits = (times - row_times[rows])[np.isfinite(times)]
    if not len(waits) or (waits > -86_400).mean() < _NEARLY_ALL:  # a date alone lies before that day's times
        return False
    return _names_an_end(column.name) or bool((waits > 0).mean() > 0.5 and np.ptp(waits) > 3600)
