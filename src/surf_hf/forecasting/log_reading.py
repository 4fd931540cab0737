"""Reads a log together with its drivers, which may be columns of the same table."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from surf_hf.clock.options import CalendarOptions
from surf_hf.reading import EventLog, read_log, read_rows
from surf_hf.reading.drivers import Drivers, driver_names
from surf_hf.reading.options import keys_of


def read_with_calendar(
    source: Any, calendar: CalendarOptions, reading: Mapping[str, Any], *, as_rows: bool = False
) -> tuple[EventLog, CalendarOptions]:
    """`as_rows` keeps a table of counts as it is, with one entry a row."""
    if isinstance(source, EventLog):
        return source if as_rows else source.expanded(), calendar.read_for(source)
    options, keys = dict(reading), keys_of(reading.get("key_columns"))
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


def _not_the_logs(table: Any, keys: list[Any]) -> list[str]:
    return [
        name
        for name in driver_names(table)
        if name not in keys and name.casefold() not in ("id", "type", "value", "series", "unique_id", "item_id")
    ]
