"""Reads anyone's event log. `loading.py` is the way in, and a source passes through these steps:

1. `formats/` opens it as a `RawTable` of uninterpreted cells.
2. `event_rows.py`, or `sequence_rows.py` if the cells are lists, chooses the columns and parses them with `columns/`.
3. `assembly.py` adds the counts, values, attributes and keys, and sorts the rows into an `EventLog`.
4. `review/` warns of whatever looks misread.

The user's choices come in as `ReadingOptions`, and every step records its own in one `Reading`.
"""

from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.dataset import time_axis_of
from surf_hf.reading.formats.databases import hide_password
from surf_hf.reading.formats.sources import BENCHMARKS
from surf_hf.reading.keys import join_keys
from surf_hf.reading.loading import load_events, preview, read_batch, read_columns, read_log, read_rows
from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.report import Reading, ReadingWarning

__all__ = [
    "BENCHMARKS",
    "EventLog",
    "Events",
    "Reading",
    "ReadingWarning",
    "TimeAxis",
    "hide_password",
    "join_keys",
    "load_events",
    "preview",
    "read_batch",
    "read_columns",
    "read_log",
    "read_rows",
    "time_axis_of",
]
