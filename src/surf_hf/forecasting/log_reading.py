"""Reads a log together with its drivers, which may be columns of the same table."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd

from surf_hf.clock.options import CalendarOptions
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading import EventLog, preview, read_log, read_rows
from surf_hf.reading.drivers import Drivers, driver_names
from surf_hf.reading.options import keys_of


def read_with_calendar(
    source: Any, calendar: CalendarOptions, reading: Mapping[str, Any], *, as_rows: bool = False, by: Any = None
) -> tuple[EventLog, CalendarOptions]:
    """Returns the log and the read calendar. `as_rows` keeps a table of counts as it is, with one entry a row.

    `by` is that of a question to come, which saves keeping other keys.
    """
    if isinstance(source, EventLog):
        return source if as_rows else source.expanded(), calendar.read_for(source)
    options, asked = dict(reading), [key for key in keys_of(by) if key not in ("id", "type")]
    keys = keys_of(reading.get("key_columns")) or asked
    if asked and (calendar.drivers is None or is_one_table(source, calendar.drivers)):
        options.setdefault("key_columns", asked)
    elif asked and isinstance(source, pd.DataFrame) and isinstance(calendar.drivers, pd.DataFrame):
        # The drivers may be keyed by more columns than the question is.
        shared = [name for name in driver_names(calendar.drivers) if name in source and source[name].dtype.kind != "f"]
        options.setdefault("key_columns", asked if {*shared} <= {*asked} else None)
    if is_one_table(source, calendar.drivers):
        # Whatever is not named as the log's own is a driver.
        options["ignore_columns"] = [*keys_of(options.get("ignore_columns")), *_not_the_logs(calendar.drivers, keys)]
    log = (read_rows if as_rows else read_log)(source, **options)
    return log, calendar.read_for(log, dayfirst=options.get("dayfirst"), decimal=options.get("decimal"), keys=keys)


def is_one_table(source: Any, drivers: Any) -> bool:
    are_paths = all(isinstance(each, str | os.PathLike) for each in (source, drivers))
    return source is drivers or (are_paths and os.path.realpath(source) == os.path.realpath(drivers))


def has_own_drivers(log: EventLog, drivers: Drivers) -> bool:
    """Returns whether the drivers were read from columns of the log itself."""
    return {driver.name for driver in drivers.columns} <= {*log.reading.ignored_columns}


def read_twice(source: Any, reading: Mapping[str, Any]) -> tuple[Any, Any]:
    """Returns a source of new rows as the events and as the drivers, or None for the latter if there are no rows."""
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if hasattr(source, "read"):
        content = source.read()
        kind: Any = io.StringIO if isinstance(content, str) else io.BytesIO
        return kind(content), kind(content) if content else None
    rows = preview(source, MAX_EVENTS, **reading)
    return source, None if rows.empty else rows if reading else source


def _not_the_logs(table: Any, keys: list[Any]) -> list[str]:
    return [
        name
        for name in driver_names(table)
        if name not in keys and name.casefold() not in ("id", "type", "value", "series", "unique_id", "item_id")
    ]
