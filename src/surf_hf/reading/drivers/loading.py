"""The way in: `read_drivers` turns a frame, a mapping or a file into `Drivers`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import cell_text
from surf_hf.reading.drivers.collection import Drivers, DriverWarning
from surf_hf.reading.drivers.driver import (
    DAY,
    FAR_FUTURE,
    NO_RANGES,
    NONE,
    Driver,
    union,
    with_gaps_filled,
    without_overlaps,
)
from surf_hf.reading.drivers.keys import SHIFT, KeyedDriver, RowKeys, find_keys
from surf_hf.reading.drivers.times import (
    RowTimes,
    Stamps,
    choose_times,
    read_stamps,
    time_text,
    times_of_ranges,
    times_of_rows,
)
from surf_hf.reading.drivers.values import Values, is_free_text, likely_mark, read_values
from surf_hf.reading.formats.objects import holds_dates
from surf_hf.reading.formats.sources import open_source
from surf_hf.reading.loading import open_table, read_table
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import TOTAL_NAMES, columns_named, key_of, words_of
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import NoEventsError, Reading, ReadingWarning, listed, warn_user
from surf_hf.reading.table import FILE_COLUMN, RawTable
from surf_hf.reading.times.stamps import CellKind, kind_of
from surf_hf.reading.times.zones import localize

MOST_STAMPS_KEPT = 60
UNNAMED = "driver"
LISTED_DAY = "listed day"
MAX_HOLIDAY_DAYS = 366  # in one row of a file
_HOLIDAY_TITLES = ("name", "holiday", "holidayname", "event", "title", "description")
_LOGS_OWN = ("id", "type", "value", "series", "unique_id", "item_id")  # never drivers, in a table that holds both
# The log's reader ends its messages with options that are the log's alone.
_ADVICE = re.compile(r"(?<=\.) (?:Pass|Choose one|If the year is first|If [^.]*, pass|Mend it, or pass) .*", re.DOTALL)
_OWN_ADVICE = {
    "may be day-month-year": " Write the dates like 2024-03-31.",
    "is not valid utf-8": " Save it as UTF-8.",
    "decimals or thousands": " Write the numbers without it.",
}
_PRICE_WORDS = r"(?:list|unit|shelf|retail)?(?:price|cost|fee|fare|tariff|rate|rent|preis|prix|precio|prezzo|prijs)s?"


def read_drivers(
    source: Any,
    log: EventLog,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    keys: Iterable[str] = (),
    like: Drivers | None = None,
) -> Drivers:
    """Reads a frame, mapping, path or open file of drivers for a log that has dates.

    Args:
        dayfirst: Like `decimal`, it settles what the table leaves open. By default both are the log's.
        keys: Columns of the log that name a series, beside those that the table shows to be keys.
        like: Earlier drivers that these rows continue, which settle how a few rows are to be read.
    """
    given, order = log.reading.resolved.get("options", {}), log.reading.settled.get("date order")
    if dayfirst is None:
        dayfirst = order == "dmy" if order in ("dmy", "mdy") else given.get("dayfirst")
    hints = ReadingOptions(dayfirst=dayfirst, decimal=decimal or given.get("decimal"), timezone=log.axis.timezone)
    with _reported("`drivers`", DriverWarning) as reading:
        return _read(_open(source, reading), log, hints, list(keys), like, reading)


def read_with_drivers(
    source: Any, drivers: Any, keywords: Mapping[str, Any], by: Any = None, expand: bool = False
) -> tuple[EventLog, Any]:
    """Returns a log and its drivers, which may be columns of the same table. They stay unread if it has no dates.

    Args:
        keywords: The options of `load_events`.
        by: That of a question to come, which saves keeping other keys.
        expand: Whether a row of counts becomes its events.
    """
    table, options, reading = open_table(source, keywords)
    asked = [str(key) for key in keys_of(by) if key not in ("id", "type")]
    keys, needs_more_keys = [*map(str, keys_of(options.key_columns))] or asked, drivers is not None
    are_paths = all(isinstance(each, str | os.PathLike) for each in (source, drivers))
    if source is drivers or (are_paths and os.path.realpath(source) == os.path.realpath(drivers)):
        others = [name for name in driver_names(table) if name not in keys and name.casefold() not in _LOGS_OWN]
        options.ignore_columns = [*keys_of(options.ignore_columns), *others]
        drivers, needs_more_keys = table, False
    elif asked and isinstance(drivers, pd.DataFrame):  # which may be keyed by more columns than the question is
        shared = columns_named(table.names, [*map(key_of, driver_names(drivers))])
        needs_more_keys = any(name not in asked and table.frame[name].dtype.kind != "f" for name in shared)
    if asked and options.key_columns is None and not needs_more_keys:
        options.key_columns = asked
    log = read_table(table, options, reading, expand)
    is_unread = not isinstance(drivers, Drivers | None) and log.axis.is_datetime
    return log, read_drivers(drivers, log, keys=keys) if is_unread else drivers


def driver_names(source: Any) -> list[str]:
    """Returns the table's columns other than its times."""
    with _reported("`drivers`", DriverWarning):
        first, last = choose_times(table := _open(source, Reading()))
    return [name for name in table.names if name not in (*first, *last)]


def read_holidays(source: Any, dayfirst: bool | None = None) -> dict[str, str | None]:
    """Returns each day's name, from a table with a column of dates, or a start and an end, and perhaps one of names."""
    with _reported("The file of --holidays", ReadingWarning) as reading:
        first, last = choose_times(table := _open(source, reading))
        starts, ends = (
            read_stamps(table, parts, ReadingOptions(dayfirst=dayfirst), reading, are_ends).wall // DAY
            for parts, are_ends in ((first, False), (last or first, True))
        )
        ends = np.where(np.isnan(ends), starts, ends)
        if (is_wrong := (ends < starts) | (ends > starts + MAX_HOLIDAY_DAYS)).any():
            place = table.column(first[0]).first_place(is_wrong)
            raise InputError(f"The range at {place} ends before it starts, or more than a year after.")
    texts = [name for name in table.names if name not in (*first, *last) and table.frame[name].dtype.kind == "O"]
    titles = columns_named(texts, _HOLIDAY_TITLES) or texts
    return {
        str(np.datetime64(day, "D")): cell_text(cell) or None
        for start, end, cell in zip(starts, ends, table.frame[titles[0]] if titles else [""] * len(ends), strict=True)
        for day in range(int(start), int(end) + 1)
    }


@contextmanager
def _reported(subject: str, category: type[Warning]) -> Iterator[Reading]:
    """Names the table in the reader's errors and warnings, and replaces advice that holds only for a log."""

    def readvised(message: str) -> str:
        return _ADVICE.sub("", message) + "".join(advice for fault, advice in _OWN_ADVICE.items() if fault in message)

    try:
        yield (reading := Reading())
    except InputError as error:
        raise InputError(f"{subject} cannot be read. {readvised(str(error))}") from None
    for message in reading.warnings:
        warn_user(f"{subject}: {readvised(message)}", category)


def _read(
    table: RawTable, log: EventLog, hints: ReadingOptions, asked: list[str], like: Drivers | None, reading: Reading
) -> Drivers:
    """Sorts the table's columns into times, keys and values, and works out for how long each row holds."""
    first, last = choose_times(table)
    stamps = read_stamps(table, first, hints, reading)
    outcomes = {key_of(name) for name in (log.reading.count_column, log.reading.value_column) if name is not None}
    others = [name for name in table.names if name not in (*first, *last, FILE_COLUMN)]
    free = [name for name in others if key_of(name) not in outcomes]
    kinds = {} if like is None else {driver.name: driver.kind for driver in like.columns}
    asked += [] if like is None else [key.name for driver in like.keyed for key in driver.keys]
    keys = find_keys(table, [name for name in free if name not in kinds], stamps.wall, log, asked, reading)
    titles = [name for name in free if keys is None or name not in keys.titles]
    has_outcomes = len(free) < len(others)  # it is the log's own table, with its counts or values

    mark = likely_mark(table, titles, hints.decimal)
    found = (read_values(table.column(name), mark, reading, kinds.get(name) == "category") for name in titles)
    columns = [values for values in found if values is not None]
    if last:
        ends = read_stamps(table, last, hints, reading, are_ends=True)
        times = times_of_ranges(stamps, ends, log.axis.timezone, reading, on_one_day=first[0] == last[0])
    else:
        times = _row_times(stamps, log, columns, has_outcomes, like, reading)
    if keys is not None and times.is_regular and not has_outcomes and _is_sparse(stamps, keys):
        times = replace(times, is_regular=False)  # each series has rows for a few times, though each time has some

    columns = columns if kinds else _without_free_text(columns, times, reading)
    if not columns and not has_outcomes and not (titles and times.has_no_gaps):
        # A bare list of days is one flag.
        name = next(iter(kinds)) if list(kinds.values()) == ["flag"] else _name_of_list(reading)
        columns = [Values(name, "flag", np.ones(len(table.frame)))]
    is_price_list = not last and not times.is_regular and all(values.kind != "flag" for values in columns)
    prices = [values.name for values in columns if is_price_list and _is_price(values)]
    drivers = _assemble(columns, times, keys, prices, log.axis.timezone, reading)
    drivers = [_without_idle_keys(driver, like) for driver in drivers]
    if not drivers:
        problem = f"None of {listed(table.names)} is a driver. The log's own counts and values never are."
        raise InputError(" ".join([problem, *reading.warnings]))
    covered = times.covered
    is_sparse = not times.is_regular and not kinds and np.diff(covered).sum() < 0.5 * np.ptp(covered)
    if is_sparse and not prices and all(values.kind == "number" for values in columns):
        reading.warn(
            f"Between its rows, {listed([values.name for values in columns])} is taken to have its usual value, "
            "not 0. If the rows list promotions or the like, add a column that is 1 in each. If each holds until "
            "the next, give 'start' and 'end' columns."
        )
    return Drivers.of(
        drivers,
        covered=np.array([[covered[0, 0], FAR_FUTURE]]) if prices else covered,
        is_regular=times.is_regular,
        last_stamps=np.sort(pd.unique(stamps.wall))[-MOST_STAMPS_KEPT:] if times.is_regular else np.zeros(0),
        percentages=tuple(values.name for values in columns if values.is_percent),
        strangers="" if keys is None else keys.strangers,
    )


def _row_times(
    stamps: Stamps, log: EventLog, columns: list[Values], has_outcomes: bool, like: Drivers | None, reading: Reading
) -> RowTimes:
    """Returns how long each row holds, as part of a regular table or of a list."""
    earlier, remarks = np.zeros(0) if like is None else like.last_stamps, Reading()
    as_table = times_of_rows(stamps, log, earlier, remarks, is_list=False)
    if not as_table.is_regular and len(earlier):
        as_table = times_of_rows(stamps, log, earlier[:0], remarks, is_list=False)
    are_flags = all(values.kind == "flag" for values in columns)
    if len(earlier) and are_flags and _always_on(columns) and not as_table.has_no_gaps:
        return replace(as_table, is_regular=False)  # a plan that lists when something is on, each for a whole step
    is_table = has_outcomes or len(earlier) or not as_table.is_regular or not _always_on(columns)
    numbers = [values.cells for values in columns if values.kind == "number"]
    if not is_table and any(np.nanmin(cells) < np.nanmax(cells) for cells in numbers):
        # Such as the weather, beside a shop that never closed.
        is_table = np.median(as_table.ends - as_table.starts) <= DAY and as_table.has_no_gaps
        flags = listed([values.name for values in columns if values.kind == "flag"])
        if not is_table:
            reading.warn(
                f"{flags} is never off, so each row is taken to list one day or hour. "
                "If a row holds until the next, leave that column out."
            )
    if not is_table:
        return times_of_rows(stamps, log, earlier, reading, is_list=True)
    reading.warnings += remarks.warnings
    return as_table


def _is_sparse(stamps: Stamps, keys: RowKeys) -> bool:
    """Whether the series have rows for under half of the table's times from their first to their last."""
    places = pd.Series(pd.factorize(stamps.wall, sort=True)[0]).groupby(keys.of_rows)
    return bool(len(stamps.wall) < 0.5 * (places.max() - places.min() + 1).sum())


def _is_price(column: Values | Driver) -> bool:
    return column.kind == "number" and any(re.fullmatch(_PRICE_WORDS, word) for word in words_of(column.name))


def _without_idle_keys(driver: Driver | KeyedDriver, like: Drivers | None) -> Driver | KeyedDriver:
    """What is the same for all series is a driver of the whole log, unless a plan might set it for some of them."""
    if isinstance(driver, Driver):
        return driver
    rows, sizes = driver.rows, [len(np.unique(codes)) for codes in driver.groups.T]
    if like is not None:
        is_planned = not isinstance(like.by_name.get(driver.name), Driver)
    else:
        is_planned = _is_price(rows) or (rows.kind == "flag" and "holiday" not in words_of(rows.name))
    if is_planned or sizes != [len(key.labels) for key in driver.keys]:
        return driver
    return driver.common() or driver


def _assemble(
    columns: list[Values], times: RowTimes, keys: RowKeys | None, prices: list[str], zone: str | None, reading: Reading
) -> list[Driver | KeyedDriver]:
    """Returns a driver for each column that has a value. Each row of the `prices` holds until the next."""
    shifts = np.zeros(len(times.starts)) if keys is None else SHIFT * keys.of_rows
    rows = np.flatnonzero((times.ends > times.starts) & (shifts >= 0))
    rows = rows[np.argsort((times.starts + shifts)[rows], kind="stable")]
    starts, ends, shifts = (times.starts + shifts)[rows], (times.ends + shifts)[rows], shifts[rows]
    drivers: list[Driver | KeyedDriver] = []
    for values in columns:
        cells, labels, known = values.cells[rows], values.labels, None
        if not (kept := ~np.isnan(cells)).any():
            continue
        stretches, disputed = without_overlaps((starts[kept], ends[kept], cells[kept]), values.kind)
        if len(disputed) and values.kind != "flag":
            # Readings at different times of one hour are meant to differ, as are those of an hour that comes twice.
            is_repeated = times.stamps is None or len(np.unique((times.stamps[rows] + shifts)[kept])) < kept.sum()
            disputed = KeyedDriver.unshifted(disputed)
            if is_repeated and len(disputed := disputed if zone is None else disputed[~localize(disputed, zone)[1]]):
                outcome = "Their mean" if values.kind == "number" else "The shortest row, or else one label,"
                reading.warn(
                    f"Rows give {values.name!r} different values at one time, first at {time_text(disputed.min())}. "
                    f"{outcome} is used. If they are for different series, name that column as the log does."
                )
        # A blank means "off" in a column that is filled only when something is on. Any other is unknown.
        is_occasional = not (cells == 0).any() if values.kind == "flag" else kept.mean() < 0.5
        if times.is_regular:
            known = union(starts, ends) if is_occasional and not kept.all() else NO_RANGES
        if values.kind == "category" and keys is None and (is_occasional or not times.is_regular):
            labels += () if labels[-1].casefold() == NONE else (NONE,)
            filled = Driver(values.name, "category", *with_gaps_filled(stretches, len(labels) - 1.0), labels)
            driver = replace(filled.between(starts[0], ends.max()), known=NO_RANGES) if times.is_regular else filled
        else:
            driver = Driver(values.name, values.kind, *stretches, labels, known=known)
        if values.name in prices:
            driver = replace(driver, known=NO_RANGES).held(KeyedDriver.ends_of_time(driver.starts))
        step = float(np.median(ends - starts))
        drivers.append(driver if keys is None else KeyedDriver.of(driver, keys.keys, keys.groups, step))
    return drivers


def _always_on(columns: list[Values]) -> bool:
    """Whether every row says that something is on. A table of every week or month would also say when it is not."""
    flags = np.array([values.cells for values in columns if values.kind == "flag"])
    if len(flags):
        is_all_flags = len(flags) == len(columns)
        is_each_on = (flags == 1).any(axis=0).all() if is_all_flags else (flags == 1).all(axis=1).any()
        return bool(is_each_on and not (flags == 0).any())

    def names_each_row(values: Values) -> bool:
        is_unique = len(values.labels) == len(values.cells) or is_free_text(values)
        return is_unique and NONE not in map(str.casefold, values.labels)

    return all((values.cells == values.cells[0]).all() or names_each_row(values) for values in columns)


def _without_free_text(columns: list[Values], times: RowTimes, reading: Reading) -> list[Values]:
    """Names that all differ still say when something is on, in a list or on a few days of a table."""
    has_flag = any(values.kind == "flag" for values in columns)
    kept = []
    for values in columns:
        if not is_free_text(values):
            kept.append(values)
            continue
        problem = f"{values.name!r} has {len(values.labels):,} different texts, too many to learn each one's effect"
        if np.isnan(values.cells).mean() > 0.5 or not (times.is_regular or has_flag or times.has_no_gaps):
            kept.append(Values(values.name, "flag", np.where(np.isnan(values.cells), np.nan, 1.0)))
            reading.warn(f"{problem}, so it is read as a flag that is on where it is filled.")
        else:
            reading.warn(f"{problem}, so it is not used as a driver.")
    return kept


def _name_of_list(reading: Reading) -> str:
    name = PurePath(reading.source).name
    return name.partition(".")[0] if re.fullmatch(r"[^.*?']+(?:\.\w+)+", name) else LISTED_DAY


def _open(source: Any, reading: Reading) -> RawTable:
    """Returns the table, less a row of units under its header and a last row of totals."""
    if source is None or isinstance(source, int | float):
        raise InputError(f"It must be a table or a path, not {source!r}.")
    try:
        table = open_source(_as_frame(source), ReadingOptions(), reading)
    except NoEventsError:
        raise InputError("The table has no rows.") from None
    if table.frame.empty or (table := table.without_blank_rows()).frame.empty:
        raise InputError("The table has no rows.")
    frame, margins = table.frame, {}
    if len(frame) < 2 or any(dtype.kind == "M" and frame[name].notna().all() for name, dtype in frame.dtypes.items()):
        return table
    top, second, bottom = ([cell_text(cell)[:100] for cell in frame.iloc[row]] for row in (0, 1, -1))
    if any(key_of(cell) in TOTAL_NAMES for cell in bottom) and not _has_a_date(bottom):
        margins[frame.index[-1]] = "totals"
    if not any(re.match(r"\W*\d", cell) for cell in top) and not _has_a_date(top) and _has_a_date(second):
        margins[frame.index[0]] = "units"
    for row, content in margins.items():
        reading.warn(f"The row at {table.place(int(row))} has no date, and is left out as {content}.")
    return replace(table, frame=frame.drop(index=list(margins))) if margins else table


def _has_a_date(cells: list[str]) -> bool:
    return any(kind_of(cell) in (CellKind.DATE, CellKind.DATETIME) for cell in cells)


def _as_frame(source: Any) -> Any:
    """Returns columns by name, values by date and lists of rows as frames. The log's reader would see sequences."""
    if isinstance(source, Mapping) and holds_dates(dates := pd.Index(list(source), tupleize_cols=False)):
        is_nested = all(isinstance(row, Mapping) for row in source.values())
        source = (pd.DataFrame if is_nested else pd.Series)(list(source.values()), dates)
    elif isinstance(source, Mapping):
        try:
            return pd.DataFrame([source] if all(map(pd.api.types.is_scalar, source.values())) else dict(source))
        except (ValueError, TypeError) as error:
            raise InputError(f"Its columns do not make a table: {error}.") from None
    if isinstance(source, list | tuple) and source and all(isinstance(row, list | tuple) for row in source):
        return pd.DataFrame(list(source))
    if isinstance(source, pd.Series) and holds_dates(source.index):
        return source.to_frame(UNNAMED if source.name is None else source.name)
    return source
