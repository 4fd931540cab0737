"""A second look after reading, for misreadings that no rule foresaw. It only warns, and names the option."""

import numpy as np

from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.review import columns, rows
from surf_hf.reading.table import RawTable


def review(table: RawTable, events: Events, kept: np.ndarray, log: EventLog, options: ReadingOptions) -> None:
    """`events` has an entry for each row of the table, and `kept` says which of them are in the log."""
    reading = log.reading
    if not reading.is_batch:  # a few new rows cannot call the first rows' columns into question
        columns.review_unused_columns(table, events.times, log, options)
        rows.review_stray_times(log)
        if not reading.step_columns:
            rows.review_what_a_row_is(table, log, options)
            columns.offer_steps(table, events.times, log, options)
        columns.review_values(table, options, reading)
    if not reading.step_columns and not table.is_application_log:
        rows.review_repeats(table, events.times, kept, log)
    rows.review_amounts(table, events, kept, reading)
