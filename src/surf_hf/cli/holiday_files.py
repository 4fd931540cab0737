"""A file of holidays: a column of dates, or a start and an end, and perhaps a column of names."""

from __future__ import annotations

import warnings

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading import EventLog, TimeAxis
from surf_hf.reading.cells import cell_text
from surf_hf.reading.drivers.moments import DAY, read_moments
from surf_hf.reading.drivers.opening import open_table
from surf_hf.reading.drivers.time_columns import choose_times
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, ReadingWarning

MAX_DAYS = 366  # of one row
NAME_TITLES = ("name", "holiday", "holidayname", "event", "title", "description")


def read_holidays(path: str, dayfirst: bool | None) -> dict[str, str | None]:
    """Each day's name. The file is read as one of drivers is."""
    reading, options = Reading(), ReadingOptions(dayfirst=dayfirst)
    nothing = np.zeros(0)
    no_log = EventLog(times=nothing, codes=nothing, offsets=np.zeros(1), labels=[], axis=TimeAxis(True, None, "s"))
    try:
        table = open_table(path, ReadingOptions(), reading)
        first, last = choose_times(table)
        starts = read_moments(table, first, no_log, options, reading).wall // DAY
        ends = read_moments(table, last, no_log, options, reading, are_ends=True).wall // DAY if last else starts
        ends = np.where(np.isnan(ends), starts, ends)
        if (is_wrong := (ends < starts) | (ends > starts + MAX_DAYS)).any():
            place = table.column(first[0]).place(int(is_wrong.argmax()))
            raise InputError(f"The range at {place} ends before it starts, or more than a year after.")
    except InputError as error:
        raise InputError(f"The file of --holidays cannot be read. {error}") from None
    for message in dict.fromkeys(reading.warnings):
        warnings.warn(f"In the file of --holidays: {message}", ReadingWarning, stacklevel=2)
    texts = [name for name in table.names if name not in (*first, *last) and table.frame[name].dtype.kind == "O"]
    titles = [name for name in texts if key_of(name) in NAME_TITLES] or texts
    cells = table.frame[titles[0]].fillna("") if titles else [""] * len(starts)
    return {
        str(np.datetime64(day, "D")): cell_text(cell).strip() or None
        for start, end, cell in zip(starts, ends, cells, strict=True)
        for day in range(int(start), int(end) + 1)
    }
