"""Reads a log, or new rows of one, together with its calendar."""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surf_hf.clock.options import CalendarOptions
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading import EventLog, preview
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


def has_own_drivers(log: EventLog, drivers: Drivers) -> bool:  # MOVED
    """Returns whether the drivers were read from columns of the log itself."""
    return {driver.name for driver in drivers.columns} <= {*log.reading.ignored_columns}


def read_twice(source: Any, reading: Mapping[str, Any]) -> tuple[Any, Any]:  # MOVED
    """Returns a source of new rows as the events and as the drivers, or None for the latter if there are no rows."""
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if hasattr(source, "read"):
        content = source.read()
        kind: Any = io.StringIO if isinstance(content, str) else io.BytesIO
        return kind(content), kind(content) if content else None
    rows = preview(source, MAX_EVENTS, **reading)
    return source, None if rows.empty else rows if reading else source
