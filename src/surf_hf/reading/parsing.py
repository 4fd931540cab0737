"""The reader's parsing of times, numbers and money, for other tables than logs, such as drivers and holidays."""

from surf_hf.reading.cells import Column
from surf_hf.reading.columns.amounts import Amounts, read_amounts
from surf_hf.reading.columns.period_ends import to_period_starts
from surf_hf.reading.columns.time_columns import choose_time_columns
from surf_hf.reading.columns.time_companions import Samples, clock_beside
from surf_hf.reading.columns.time_joining import join_columns
from surf_hf.reading.columns.time_parts import ColumnSample
from surf_hf.reading.columns.time_values import parse_times
from surf_hf.reading.columns.time_zones import ParsedTimes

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
