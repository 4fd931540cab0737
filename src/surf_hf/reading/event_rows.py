"""Reads a table that has one row an event, or one row a case with a time column for each of its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.assembly import Rows
from surf_hf.reading.cells import Column, as_text, cell_text, is_blank, rows_of
from surf_hf.reading.columns.labels import Ids, LabelNumbering, choose_type_and_id, means_nothing, read_ids
from surf_hf.reading.columns.samples import ColumnSample, Samples
from surf_hf.reading.columns.time_columns import choose_time_columns, join_columns
from surf_hf.reading.columns.time_values import ParsedTimes, parse_times, readable_times, to_period_starts
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.review.columns import review_unused_columns, review_values
from surf_hf.reading.review.extra_rows import review_extra_rows
from surf_hf.reading.review.rows import review_events, review_stray_times
from surf_hf.reading.table import RawTable, find_column, named_column, refuse_or_skip, unique_names
from surf_hf.reading.times.stamps import DAY, seconds_of

ONLY_ID = "all"
_TOTALS = ("total", "totals", "grandtotal", "sum")
_ROWS_TO_COMPARE = 2000
_NEARLY_ALL = 0.9


def read_step_rows(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    """Reads a table with one row a case. Each filled cell of `step_columns` is an event, and the last one closes it."""
    steps = as_steps(table, options, reading)
    log = read_event_rows(steps.table, steps.options, reading, steps)
    reading.time_columns, reading.type_column = reading.step_columns[:1], None
    if reading.id_column not in table.names and reading.id_column is not None:
        reading.id_column = None
        reading.notes.append("Each row is an id, numbered from 0.")
    elif options.id_column is None or _names_a_case(reading.id_column or ""):
        _warn_of_repeated_cases(table, reading)
    closes = log.is_marked and reading.settled["steps are in order"]
    return replace(log, closing_type=reading.step_columns[-1] if closes else None)


def read_event_rows(table: RawTable, options: ReadingOptions, reading: Reading, steps: Steps | None = None) -> EventLog:
    """Chooses the columns of a table with one row an event, reads them, and warns of what looks wrong."""
    samples = [ColumnSample.of(name, table.frame[name]) for name in table.names]
    candidates = [sample for sample in samples if sample.name not in reading.attribute_columns]
    reading.time_columns = choose_time_columns(table, candidates or samples, options, reading)
    reading.type_column, reading.id_column = choose_type_and_id(table, options, reading)
    types, numbered_ids = (
        None if name is None else LabelNumbering(table.column(name))
        for name in (reading.type_column, reading.id_column)
    )
    parsed, kept = _read_times(table, options, reading)
    times = parsed.values if steps is None else _in_step_order(steps, parsed, reading)
    reader = Rows(table, table.column, times, kept, options, reading)
    rows = reader.read(table.names)
    if steps is not None and rows.values is not None:  # a case's value is summed once
        rows = replace(rows, values=np.where(np.diff(steps.rows, prepend=-1) == 0, 0 * rows.values, rows.values))
    if numbered_ids is None:
        ids = Ids(np.zeros(kept.sum(), np.int32), [ONLY_ID], None, np.zeros(1, bool))
    else:
        ids = read_ids(numbered_ids, rows.counts, kept, options, reading)
    log = reader.to_log(rows, types, ids, axis=parsed.axis)
    if not reading.is_batch:
        review_unused_columns(table, samples, times, log, options)
        review_stray_times(log)
        if steps is None:
            review_events(table, samples, log, options)
            reading.step_candidates = step_candidates(table, samples, times, log, options)
        if reading.step_candidates:
            reading.notes.append(f"If each row is a case, step_columns={reading.step_candidates!r} reads its steps.")
        review_values(table, samples, options, reading)
    review_extra_rows(table, samples, rows, kept, log)
    return log


def _read_times(table: RawTable, options: ReadingOptions, reading: Reading) -> tuple[ParsedTimes, np.ndarray]:
    """Returns the time of each row, and which rows are kept."""
    column = join_columns([table.column(name) for name in reading.time_columns], bool(options.time_format), reading)
    infer_year = table.is_application_log or len(reading.time_columns) > 1
    parsed = parse_times(column, options, reading, table.axis, infer_year)
    reading.time_format = parsed.description
    kept = readable_times(parsed, column, options, reading)
    if _ends_with_totals(table, parsed.values):
        totals = np.arange(len(kept)) == len(kept) - 1
        fault = f"The row at {column.place(len(kept) - 1)} holds totals, not an event."
        refuse_or_skip(totals, fault, "", options, reading)
        kept &= ~totals
    if named_column(table, options, "count_column") is not None:
        parsed = to_period_starts(parsed, table.freq, options, reading, column.name)
    return parsed, kept


def _ends_with_totals(table: RawTable, times: np.ndarray) -> bool:
    """Whether the last row says "Total" and its time is the sum of the others, which would pass for a time."""
    is_labelled = any(key_of(cell_text(cell)[:20]) in _TOTALS for cell in table.frame.iloc[-1])
    return is_labelled and len(times) > 2 and bool(np.isclose(times[-1], np.nansum(times[:-1]), rtol=1e-3))


@dataclass(frozen=True)
class Steps:
    """A table with one row for each filled step, and the options that read it."""

    table: RawTable
    options: ReadingOptions
    rows: np.ndarray  # for each of its rows, the row of the source
    kinds: np.ndarray  # and the place of its step among `step_columns`


def as_steps(table: RawTable, options: ReadingOptions, reading: Reading) -> Steps:
    """Returns the table with one row for each filled cell of `step_columns`."""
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
        f"{role}_column": name
        for role in ("id", "value", "count")
        if (name := named_column(table, options, f"{role}_column"))
    }
    frame = table.frame.drop(columns=list({*steps} - {*keys.values(), *reading.attribute_columns}))
    if options.id_column is None:
        keys["id_column"] = _case_column(table, reading) or row_id
    frame = frame.iloc[rows].assign(
        **{time: _step_times(table, steps, filled).array, step: np.array(steps, object)[kinds]},
        **({row_id: rows} if keys.get("id_column") == row_id else {}),
    )
    chosen = replace(options, time_column=time, type_column=options.type_column is None and step, **keys)  # type: ignore[arg-type]
    return Steps(replace(table, frame=frame), chosen, rows, kinds)


def _is_filled(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind != "O":
        return ~is_blank(cells)
    text = as_text(cells)
    return ~means_nothing(text) & (np.asarray(text) != "-")


def _step_times(table: RawTable, steps: list[str], filled: np.ndarray) -> pd.Series:
    """Returns the filled cells, row by row, as one column, so that all get one reading."""
    parts = [table.frame[name][filled[:, place]] for place, name in enumerate(steps) if filled[:, place].any()]
    rows = np.nonzero(filled.T)[1]
    return pd.concat(parts, ignore_index=True).iloc[np.argsort(rows, kind="stable")]


def _in_step_order(steps: Steps, parsed: ParsedTimes, reading: Reading) -> np.ndarray:
    """Returns the steps' times, where a date alone follows that day's earlier steps, and the last step follows all."""
    times, (first, *_, last) = parsed.values, reading.step_columns
    grid = np.full((steps.rows[-1] + 1, len(reading.step_columns)), np.nan)
    grid[steps.rows, steps.kinds] = times
    latest = np.fmax.accumulate(grid, axis=1)[steps.rows, steps.kinds]
    is_same_day = np.zeros(len(times), bool)
    if parsed.axis.is_datetime:
        wall = seconds_of(parsed.axis.to_instants(times).tz_localize(None).to_numpy())
        is_same_day = (wall % DAY == 0) & (latest - times < DAY + 3600) & (latest - times != DAY)
    is_last = steps.kinds == grid.shape[1] - 1
    is_early = is_last & (times < latest) & ~is_same_day
    if not reading.is_batch:
        reading.settled["steps are in order"] = bool(is_early.sum() <= max(2, is_last.sum() / 2))
    if not reading.settled["steps are in order"]:
        reading.warnings.append(
            f"{last!r} usually comes before another step, so it is not taken to close a case. "
            "List step_columns in the order in which they happen."
        )
        return times
    if (is_wrong := is_early & (times < grid[steps.rows, 0])).any():
        place = steps.table.column(steps.table.names[0]).place(int(np.argmax(is_wrong)))
        reading.warnings.append(
            f"{last!r} is before {first!r} in {counted(int(is_wrong.sum()), 'row')}, first at {place}. "
            "Such a case is taken to have closed as soon as it began. Mend its times if you know them."
        )
    return np.where((is_last | is_same_day) & (times < latest), latest, times)


def _names_a_case(name: str) -> bool:
    words = {*names.words_of(name)}
    return bool(names.CASE_WORDS & words or key_of(name).removesuffix("id") in ("", *names.CASE_WORDS))


def _case_column(table: RawTable, reading: Reading) -> str | None:
    """Returns the column that names each row, but for a few slips. A customer's would join their tickets into one."""
    free = [name for name in table.names if name not in reading.used_columns]
    named = [name for name in free if names.names_an_identifier(name) or key_of(name) in names.CASE_WORDS]
    for name in sorted(named, key=lambda name: not _names_a_case(name)):
        text = as_text(table.frame[name])
        distinct = len(text.filter(~means_nothing(text)).unique())
        is_whose = bool((names.WHO_WORDS - names.CASE_WORDS) & {*names.words_of(name)})
        if distinct >= len(text) * (1 if is_whose else 0.5 if _names_a_case(name) else _NEARLY_ALL):
            return name
        if _names_a_case(name) and not is_whose:
            reading.warnings.append(
                f"{name!r} is repeated or blank in most rows, so it is not taken as the id of a case. "
                f"Pass id_column={name!r} if it is."
            )
    return None


def _warn_of_repeated_cases(table: RawTable, reading: Reading) -> None:
    column = table.column(reading.id_column or "")
    text = as_text(column.values)
    if (is_repeat := text.to_pandas().duplicated().to_numpy() & ~means_nothing(text)).any():
        reading.warnings.append(
            f"{column.name!r} is repeated in {counted(int(is_repeat.sum()), 'row')}, such as "
            f"{column.example(is_repeat)}. Rows with one id are read as one case. If exports overlap, "
            "keep only the newest row of each case; if they are different cases, give them different ids."
        )


def step_candidates(
    table: RawTable, samples: Samples, row_times: np.ndarray, log: EventLog, options: ReadingOptions
) -> list[str]:
    """Returns the time column and those that hold later times, if each row seems to be a whole case."""
    reading = log.reading
    others = [s for s in samples if s.name not in reading.used_columns and (s.is_dated or s.holds_epochs)]
    # A sample of a column that is seldom filled may be empty.
    others += [s for s in samples if not s.cells and _names_an_end(s.name) and s.name not in reading.used_columns]
    others = [s for s in others if s.is_dated or names.names_a_timestamp(s.name)]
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
    if len(rows) == len(row_times) and {"updated", "update", "modified", "edited"} & {*names.words_of(column.name)}:
        return False  # every record of a database has one
    rows = rows[:: 1 + len(rows) // _ROWS_TO_COMPARE]
    if not len(rows) or names.PLANNED_WORDS & {*names.words_of(column.name)}:
        return False
    try:
        times = parse_times(replace(column, values=rows_of(column.values, rows)), options, Reading()).values
    except InputError:
        return _names_an_end(column.name)
    waits = (times - row_times[rows])[np.isfinite(times)]
    if not len(waits) or (waits > -DAY).mean() < _NEARLY_ALL:  # a date alone lies before that day's times
        return False
    return _names_an_end(column.name) or bool((waits > 0).mean() > 0.5 and np.ptp(waits) > 3600)
