"""Times that are spread over several columns, joined into one column of text."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.names import DATE_PARTS
from surf_hf.reading.report import Reading
from surf_hf.reading.table import Column, as_text, cell_text, matches, sample_of
from surf_hf.reading.times.kinds import Kind, common_kind

_MIDNIGHT = r"[ T]00:00:00(?:\.0+)?$"


def join_columns(columns: list[Column], as_written: bool, reading: Reading) -> Column:
    """(date, time of day) or (year, month, day[, hour[, minute[, second]]]); `as_written` only adds spaces."""
    if len(columns) == 1:
        return columns[0]
    if len(columns) > len(DATE_PARTS):
        raise InputError(f"time_column takes at most six columns: {', '.join(DATE_PARTS)}.")
    if as_written:
        text = _join([as_text(column.values) for column in columns], " ")
    elif len(columns) == 2:
        date, clock = columns[::-1] if _holds_clocks(columns[0]) else columns
        text = _join([_date_text(date.values), _clock_text(clock, reading)], " ")
    else:
        parts = [as_text(column.values) for column in columns]
        clock_parts = [pc.replace_substring_regex(part, r"^(\d)($|[.,])", r"0\1\2") for part in parts[3:]]
        text = _join([_join(parts[:3], "-"), _join([*clock_parts, "00", "00", "00"][:3], ":")], " ")
    return Column(" + ".join(column.name for column in columns), text.to_pandas(), columns[0].place)


def _join(parts: list[pa.Array | str], separator: str) -> pa.Array:
    typed = [pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in [*parts, separator]]
    return pc.binary_join_element_wise(*typed)


def _holds_clocks(column: Column) -> bool:
    return common_kind(map(cell_text, sample_of(column.values))) is Kind.CLOCK


def _date_text(values: pd.Series) -> pa.Array:
    text = pc.replace_substring_regex(as_text(values), _MIDNIGHT, "")
    return pc.replace_substring_regex(text, r"^(\d{5}|\d{7})$", r"0\1")  # a numeric column loses the leading zero


def _clock_text(column: Column, reading: Reading) -> pa.Array:
    values = column.values
    if values.dtype.kind == "m":
        values = (pd.Timestamp(0) + values).dt.time.where(values.dt.days == 0)
    text = as_text(values)
    digits = matches(text, r"\d{1,6}")
    if digits.mean() > 0.5:
        longest = pc.max(pc.binary_length(text.filter(digits))).as_py()
        width = longest + longest % 2
        padded = pc.utf8_rpad(pc.utf8_lpad(text, width, "0"), 6, "0")
        text = pc.if_else(digits, pc.replace_substring_regex(padded, r"^(..)(..)(..)$", r"\1:\2:\3"), text)
        remarks = reading.notes if width == 6 else reading.warnings
        remarks.append(f"The digits in {column.name!r} are read as {'hhmmss'[:width]}.")
    # A missing time of day must not pass for midnight.
    return pc.replace_substring_regex(text, "^$", "(no time of day)")
