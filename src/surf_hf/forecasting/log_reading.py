"""Reads a log, or new rows of one, together with its calendar."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surf_hf.clock.options import CalendarOptions
from surf_hf.reading import EventLog
from surf_hf.reading.drivers import Drivers, read_with_drivers
from surf_hf.reading.loading import read_batch_and_table


def read_with_calendar(
    source: Any, calendar: CalendarOptions, reading: Mapping[str, Any], *, as_rows: bool = False, by: Any = None
) -> tuple[EventLog, CalendarOptions]:
    """Returns the log and the read calendar. `as_rows` keeps a table of counts as it is, with one entry a row."""
    if isinstance(source, EventLog):
        return source if as_rows else source.expanded(), calendar.read_for(source)
    log, drivers = read_with_drivers(source, calendar.drivers, reading, by, expand=not as_rows)
    return log, replace(calendar, drivers=drivers).read_for(log)


def read_update(source: Any, log: EventLog, stored: Drivers | None, reading: Mapping[str, Any]) -> tuple[EventLog, Any]:
    """Returns new rows of a log, and also their table if the `stored` drivers are columns of the log, or else None."""
    if isinstance(source, EventLog):
        return source, None
    batch, table = read_batch_and_table(source, log.reading.resolved, reading)
    are_own = stored is not None and {driver.name for driver in stored.columns} <= {*log.reading.ignored_columns}
    return batch, table if are_own else None
