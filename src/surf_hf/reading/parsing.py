"""The reader's parsing of times, numbers and money, for other tables than logs, such as drivers and holidays."""

from surf_hf.reading.cells import Column
from surf_hf.reading.columns.amounts import Amounts, read_amounts
from surf_hf.reading.columns.samples import ColumnSample, Samples, clock_beside
from surf_hf.reading.columns.time_columns import choose_time_columns, join_columns
from surf_hf.reading.columns.time_values import ParsedTimes, parse_times, to_period_starts

__all__ = [
    "Amounts",
    "Column",
    "ColumnSample",
    "ParsedTimes",
    "Samples",
    "choose_time_columns",
    "clock_beside",
    "join_columns",
    "parse_times",
    "read_amounts",
    "to_period_starts",
]
