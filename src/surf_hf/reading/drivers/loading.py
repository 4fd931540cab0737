"""The way in: `read_drivers` turns a frame, a mapping or a file into `Drivers`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import cell_text
from surf_hf.reading.drivers.driver import (
    DAY,
    FAR_FUTURE,
    NO_RANGES,
    NONE,
    Driver,
    Stretches,
    union,
    with_gaps_filled,
    without_overlaps,
)
from surf_hf.reading.drivers.keys import SHIFT, KeyedDriver, RowKeys, find_keys
from surf_hf.reading.drivers.review import Drivers, DriverWarning
from surf_hf.reading.drivers.times import (
    RowTimes,
    Stamps,
    choose_times,
    read_stamps,
    time_text,
    times_of_ranges,
    times_of_rows,
)
from surf_hf.reading.drivers.values import Values, decimal_mark_of, is_free_text, read_values
from surf_hf.reading.formats.sources import open_source
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of, words_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import FILE_COLUMN, RawTable
from surf_hf.reading.times.stamps import CellKind, common_kind
from surf_hf.reading.times.zones import localize

MOST_STAMPS_KEPT = 60
UNNAMED = "driver"
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean")
LISTED_DAY = "listed day"
# The log's reader ends its messages with options that are the log's alone.
_ADVICE = re.compile(r"(?<=\.) (?:Pass|Choose one|If the year is first|If [^.]*, pass|Mend it, or pass) .*", re.DOTALL)
_OWN_ADVICE = {"may be day-month-year": " Write the dates like 2024-03-31.", "is not valid utf-8": " Save it as UTF-8."}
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
        dayfirst: As given for the log, like `decimal`. They settle what the table leaves open.
        keys: Columns of the log that name a series, beside those that the table shows to be keys.
        like: Earlier drivers that these rows continue, which settle how a few rows are to be read.
    """
    reading = Reading()
    try:
        drivers = _read(source, log, ReadingOptions(dayfirst=dayfirst, decimal=decimal), list(keys), like, reading)
    except InputError as error:
        raise _of_drivers(error) from None
    for message in dict.fromkeys(reading.warnings):
        warnings.warn(f"`drivers`: {_readvised(message)}", DriverWarning, stacklevel=2)
    return drivers


def driver_names(source: Any) -> list[str]:
    """The table's columns other than its times. An open file is left where it was, so it must be able to seek."""
    position = source.tell() if hasattr(source, "seekable") and source.seekable() else None
    try:
        table = open_table(source, ReadingOptions(), Reading())
        first, last = choose_times(table)
    except InputError as error:
        raise _of_drivers(error) from None
    finally:
        if position is not None:
            source.seek(position)
    return [name for name in table.names if name not in (*first, *last)]


def _of_drivers(error: InputError) -> InputError:
    return InputError(f"`drivers` cannot be read. {_readvised(str(error))}")


def _readvised(message: str) -> str:
    return _ADVICE.sub("", message) + "".join(advice for fault, advice in _OWN_ADVICE.items() if fault in message)


def _read(
    source: Any, log: EventLog, hints: ReadingOptions, asked: list[str], like: Drivers | None, reading: Reading
) -> Drivers:
    table = open_table(source, ReadingOptions(), reading)
    first, last = choose_times(table)
    stamps = read_stamps(table, first, log, hints, reading)
    outcomes = {key_of(name) for name in (log.reading.count_column, log.reading.value_column) if name is not None}
    others = [name for name in table.names if name not in (*first, *last, FILE_COLUMN)]
    free = [name for name in others if key_of(name) not in outcomes]
    kinds = {} if like is None else {driver.name: driver.kind for driver in like.columns}
    asked += [] if like is None else [key.name for driver in like.keyed for key in driver.keys]
    keys = find_keys(table, [name for name in free if name not in kinds], stamps.wall, log, asked, reading)
    titles = [name for name in free if keys is None or name not in keys.titles]
    has_outcomes = len(free) < len(others)

    mark = cache(partial(decimal_mark_of, table, titles, hints.decimal, reading.separator))
    found = (read_values(table.column(name), mark, reading, kinds.get(name) == "category") for name in titles)
    columns = [values for values in found if values is not None]
    if last:
        ends = read_stamps(table, last, log, hints, reading, are_ends=True)
        times = times_of_ranges(stamps, ends, log.axis.timezone, reading, on_one_day=first[0] == last[0])
    else:
        times = _row_times(stamps, log, columns, table.freq, has_outcomes, like, reading)
    if keys is not None and times.is_regular and not has_outcomes and _is_sparse(stamps, keys):
        times = replace(times, is_regular=False)  # each series has rows for a few times, though each time has some

    columns = columns if kinds else _without_free_text(columns, times, reading)
    if not columns and not has_outcomes and not (titles and _has_no_gaps(times)):
        name = next(iter(kinds)) if list(kinds.values()) == ["flag"] else _name_of_list(reading)
        columns = [Values(name, "flag", np.ones(len(table.frame)))]
    is_price_list = not last and not times.is_regular and all(values.kind != "flag" for values in columns)
    prices = [values.name for values in columns if is_price_list and _is_price(values)]
    drivers = _assemble(columns, times, keys, prices, log.axis.timezone, reading)
    drivers = [_without_idle_keys(driver, like) for driver in drivers]
    if not drivers:
        reasons = "".join(f" {message}" for message in reading.warnings)
        raise InputError(
            f"None of {listed(table.names)} is a driver. The log's own counts and values never are.{reasons}"
        )
    covered = _covered(times)
    is_sparse = not times.is_regular and not kinds and np.diff(covered).sum() < 0.5 * np.ptp(covered)
    if is_sparse and not prices and all(values.kind == "number" for values in columns):
        reading.warnings.append(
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
    stamps: Stamps,
    log: EventLog,
    columns: list[Values],
    freq: Any,
    has_outcomes: bool,
    like: Drivers | None,
    reading: Reading,
) -> RowTimes:
    """Returns how long each row holds, as part of a regular table or of a list."""
    earlier, remarks = np.zeros(0) if like is None else like.last_stamps, Reading()
    read = partial(times_of_rows, stamps, log, freq=freq, reading=remarks)
    as_table = read(lists_occasions=False, earlier=earlier)
    if not as_table.is_regular and len(earlier):
        as_table = read(lists_occasions=False, earlier=earlier[:0])
    are_flags = all(values.kind == "flag" for values in columns)
    if len(earlier) and are_flags and _list_occasions(columns) and not _has_no_gaps(as_table):
        return replace(as_table, is_regular=False)  # a plan that lists when something is on, each for a whole step
    is_table = has_outcomes or len(earlier) or not as_table.is_regular or not _list_occasions(columns)
    if not is_table and any(
        each.kind == "number" and np.nanmin(each.cells) < np.nanmax(each.cells) for each in columns
    ):
        # Such as the weather, beside a shop that never closed.
        is_table = np.median(as_table.ends - as_table.starts) <= DAY and _has_no_gaps(as_table)
        flags = listed([values.name for values in columns if values.kind == "flag"])
        if not is_table:
            reading.warnings.append(
                f"{flags} is never off, so each row is taken to list one day or hour. "
                "If a row holds until the next, leave that column out."
            )
    if not is_table:
        return read(lists_occasions=True, earlier=earlier)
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


def _covered(times: RowTimes) -> np.ndarray:
    distinct = pd.unique(times.starts + 1j * times.ends)
    return union(distinct.real, distinct.imag)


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
        stretches, disputed = without_overlaps(Stretches(starts[kept], ends[kept], cells[kept]), values.kind)
        if len(disputed) and values.kind != "flag":
            # Readings at different times of one hour are meant to differ, as are those of an hour that comes twice.
            is_repeated = times.stamps is None or len(np.unique((times.stamps[rows] + shifts)[kept])) < kept.sum()
            disputed = KeyedDriver.unshifted(disputed)
            if is_repeated and len(disputed := disputed if zone is None else disputed[~localize(disputed, zone)[1]]):
                outcome = "Their mean" if values.kind == "number" else "The shortest row, or else one label,"
                reading.warnings.append(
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


def _list_occasions(columns: list[Values]) -> bool:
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
        if np.isnan(values.cells).mean() > 0.5 or not (times.is_regular or has_flag or _has_no_gaps(times)):
            kept.append(Values(values.name, "flag", np.where(np.isnan(values.cells), np.nan, 1.0)))
            reading.warnings.append(f"{problem}, so it is read as a flag that is on where it is filled.")
        else:
            reading.warnings.append(f"{problem}, so it is not used as a driver.")
    return kept


def _has_no_gaps(times: RowTimes) -> bool:
    return len(times.starts) > 1 and len(_covered(times)) == 1


def _name_of_list(reading: Reading) -> str:
    name = PurePath(reading.source).name
    return name.partition(".")[0] if re.fullmatch(r"[^.*?']+(?:\.\w+)+", name) else LISTED_DAY


def open_table(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    if source is None or isinstance(source, int | float):
        raise InputError(f"It must be a table or a path, not {source!r}.")
    try:
        table = open_source(_as_frame(source), options, reading)
    except NoEventsError:
        raise InputError("The table has no rows.") from None
    if table.frame.empty or (table := table.without_blank_rows()).frame.empty:
        raise InputError("The table has no rows.")
    return _without_margins(table, reading)


def _without_margins(table: RawTable, reading: Reading) -> RawTable:
    """Leaves out a row of units under the header, and a last row of totals."""
    frame = table.frame
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    if len(frame) < 2 or not texts:
        return table
    margins = {}
    if any(key_of(_text(frame[name].iloc[-1])) in _TOTALS for name in texts) and not _has_a_date(frame, -1):
        margins[frame.index[-1]] = "totals"
    has_numbers = any(re.match(r"\W*\d", _text(frame[name].iloc[0])) for name in frame)
    if not has_numbers and not _has_a_date(frame, 0) and _has_a_date(frame, 1):
        margins[frame.index[0]] = "units"
    for row, content in margins.items():
        reading.warnings.append(f"The row at {table.place(int(row))} has no date, and is left out as {content}.")
    return replace(table, frame=frame.drop(index=list(margins))) if margins else table


def _text(cell: Any) -> str:
    return cell_text(cell)[:100] if pd.api.types.is_scalar(cell) else ""


def _has_a_date(frame: pd.DataFrame, row: int) -> bool:
    return any(_are_dates([frame[name].iloc[row]]) for name in frame)


def _are_dates(cells: Iterable[Any]) -> bool:
    texts = [cell_text(cell) for cell in islice(cells, 20) if pd.api.types.is_scalar(cell)]
    return common_kind(texts) in (CellKind.DATE, CellKind.DATETIME)


def _as_frame(source: Any) -> Any:
    if isinstance(source, Mapping):
        source = _from_mapping(source)
    if isinstance(source, list | tuple) and source and all(isinstance(row, list | tuple) for row in source):
        source = pd.DataFrame(list(source))
    if not isinstance(source, pd.Series | pd.DataFrame):
        return source
    index = source.index
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex)
    if not is_dated and index.dtype.kind == "O" and _are_dates(index):
        source, is_dated = source.rename_axis(index.name or "time"), True
    if isinstance(index, pd.MultiIndex) and None in index.names:
        titles = [
            name or ("time" if _are_dates(level) else None)
            for name, level in zip(index.names, index.levels, strict=True)
        ]
        source = source.rename_axis(titles)
    if isinstance(source, pd.Series) and is_dated:
        return source.to_frame(UNNAMED if source.name is None else source.name)
    return source


def _from_mapping(source: Mapping[Any, Any]) -> Any:
    """Columns by name, or values by date."""
    if _are_dates(source):
        is_nested = all(isinstance(row, Mapping) for row in source.values())
        rows = list(source.values()) if is_nested else {UNNAMED: list(source.values())}
        return pd.DataFrame(rows, index=pd.Index(list(source), name="time"))
    if all(pd.api.types.is_scalar(cells) for cells in source.values()):
        return pd.DataFrame([source])
    try:
        return pd.DataFrame(dict(source))
    except (ValueError, TypeError) as error:
        raise InputError(f"Its columns do not make a table: {error}.") from None
