"""Reads anyone's event log: a source becomes a table, its columns are chosen, and its rows become sequences."""

from surf_hf.reading.axis import TimeAxis, time_axis_of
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
