"""Puts dates, as they were written, on one axis of Unix seconds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.times.placeholders import placeholder_dates
from surf_hf.reading.times.stamps import WrittenTimes
from surf_hf.reading.times.zones import localize, offset_name


@dataclass(frozen=True)
class ParsedTimes:
    """`values` is NaN where a cell could not be read. Two masks, if not None, say why a cell gives no time."""

    values: np.ndarray
    axis: TimeAxis
    description: str
    placeholders: np.ndarray | None = None
    skipped_by_clocks: np.ndarray | None = None


def from_written(written: WrittenTimes, column: Column, options: ReadingOptions, reading: Reading) -> ParsedTimes:
    if written.doubt:
        reading.warnings.append(written.doubt)
    if not written.has_dates:
        reading.warnings.append(
            f"{column.name!r} has no dates, so it is read as hours:minutes[:seconds] from one start. "
            "If the date is in another column, pass time_column=[date, time]."
        )
        return ParsedTimes(written.wall, TimeAxis(unit="s"), "clock times, in seconds")
    wall, placeholders = _without_placeholders(written.wall)
    readable = np.isfinite(wall)
    zoned = readable & np.isfinite(written.offsets)
    if not zoned.any():
        return from_wall_clock(written.wall, written.description, column, options, reading)
    seconds, skipped = wall - written.offsets, None
    if (bare := readable & ~zoned).any():
        if options.timezone is None:
            raise InputError(
                f"The time {column.quote(int(np.argmax(zoned)))} has a zone, but "
                f"{column.quote(int(np.argmax(bare)))} has none. Pass timezone='UTC', or the zone that it is in."
            )
        local = from_wall_clock(np.where(bare, wall, np.nan), written.description, column, options, reading)
        seconds, skipped = np.where(bare, local.values, seconds), local.skipped_by_clocks
    offsets = written.offsets[zoned]
    zone = options.timezone or written.zone or (offset_name(offsets[0]) if (offsets == offsets[0]).all() else "UTC")
    description = f"{written.description}, shown in {zone}"
    return ParsedTimes(seconds, TimeAxis(True, zone, "s"), description, placeholders, skipped)


def from_wall_clock(
    wall: np.ndarray, description: str, column: Column, options: ReadingOptions, reading: Reading
) -> ParsedTimes:
    """For dates that name no zone."""
    wall, placeholders = _without_placeholders(wall)
    parsed = ParsedTimes(wall, TimeAxis(True, options.timezone, "s"), f"{description} with no zone", placeholders)
    if options.timezone is None:
        return parsed
    seconds, doubtful = localize(wall, options.timezone)
    if doubtful.any():
        reading.warnings.append(
            f"{column.quote(int(np.argmax(doubtful)))} happened twice in {options.timezone}, as the clocks went back. "
            f"The earlier is assumed for {counted(int(doubtful.sum()), 'event')}."
        )
    skipped = np.isfinite(wall) & np.isnan(seconds)
    return replace(
        parsed, values=seconds, description=f"{description} in {options.timezone}", skipped_by_clocks=skipped
    )


def _without_placeholders(wall: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    placeholders = placeholder_dates(wall)
    return wall if placeholders is None else np.where(placeholders, np.nan, wall), placeholders
