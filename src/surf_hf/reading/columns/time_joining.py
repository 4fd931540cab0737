"""Times that are spread over several columns, joined into one column of text."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text, fully_match
from surf_hf.reading.columns.time_parts import MIDNIGHT, NO_DATE, ColumnSample
from surf_hf.reading.report import Reading
from surf_hf.reading.times import digit_dates
from surf_hf.reading.times.kinds import CellKind
from surf_hf.reading.times.zones import offset_name

Part = tuple[ColumnSample, pa.Array]
_MOST_OFFSET_HOURS = 14


def join_columns(columns: list[Column], as_written: bool, reading: Reading) -> Column:
    """A date, whole or in parts; a time of day, whole or in parts; AM or PM; a zone. `as_written` only adds spaces."""
    if len(columns) == 1:
        return columns[0]
    parts = [(ColumnSample.of(column.name, column.values), as_text(column.values)) for column in columns]
    pieces = [text for _, text in parts] if as_written else _pieces(parts, reading)
    name = " + ".join(column.name for column in columns)
    return Column(name, pc.utf8_rtrim_whitespace(_join(pieces, " ")).to_pandas(), columns[0].place)


def _pieces(parts: list[Part], reading: Reading) -> list[pa.Array]:
    meridiems = [part for part in parts[1:] if part[0].holds_meridiems]
    zones = [part for part in parts[1:] if part[0].holds_zones]
    endings = [pc.replace_substring_regex(text, "^([AaPp])$", r"\1M") for _, text in meridiems]
    endings += [_zone_text(*part, reading) for part in zones]
    parts = [part for part in parts if not any(part is ending for ending in (*meridiems, *zones))]
    if len(parts) == 1:
        return [parts[0][1], *endings]
    if len(parts) == 2 and parts[0][0].kind is CellKind.CLOCK:
        parts.reverse()
    date, clock = _date_text(parts)
    if len(clock) > len(names.CLOCK_PARTS):
        raise InputError(
            f"time_column has too many columns. Its parts are {', '.join(names.DATE_PARTS + names.CLOCK_PARTS)}."
        )
    return [date, *([_clock_text(clock, reading)] if clock else []), *endings]


def _join(parts: list[pa.Array | str], separator: str) -> pa.Array:
    typed = [pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in [*parts, separator]]
    return pc.binary_join_element_wise(*typed)


def _map_numbers(text: pa.Array, spell: Callable[[float], str]) -> pa.Array:
    """Spells each distinct number. Other cells stay, to be reported as they were written."""

    def spelt(cell: str) -> str:
        try:
            return spell(float(cell.replace(",", ".")))
        except (ValueError, OverflowError):
            return cell

    encoded = text.dictionary_encode()
    return pa.array(map(spelt, encoded.dictionary.to_pylist()), pa.large_string()).take(encoded.indices)


def _date_text(parts: list[Part]) -> tuple[pa.Array, list[Part]]:
    """The date, and the parts that are left for the time of day."""
    (first, text), second = parts[0], parts[1][0]
    if second.part and second.part[0] == "yearday" and not first.is_dated:
        year_and_day = _join([_year_text(text), pc.utf8_lpad(parts[1][1], 3, "0")], "")
        return _map_numbers(year_and_day, lambda n: str(pd.to_datetime(f"{n:.0f}", format="%Y%j").date())), parts[2:]
    if first.part and first.part[0] == "yearmonth":
        return _join([text, pc.utf8_lpad(parts[1][1], 2, "0")], ""), parts[2:]
    if len(parts) > 2 and not first.is_dated:
        if parts[2][0].kind is CellKind.CLOCK:  # a month and a day, with no year
            return _join([text, parts[1][1]], " "), parts[2:]
        by_role = {sample.part[0]: cells for sample, cells in parts[:3] if sample.part}
        has_roles = {*by_role} == {*names.DATE_PARTS}
        year, month, day = (by_role[role] for role in names.DATE_PARTS) if has_roles else (c for _, c in parts[:3])
        is_year = has_roles or (first.part is not None and first.part[0] == "year")
        return _join([_year_text(year) if is_year else year, *map(_whole, (month, day))], "-"), parts[3:]
    if first.kind is CellKind.DATE and digit_dates.are_day_numbers(first.numbers):
        return _map_numbers(text, lambda n: str(np.datetime64(int(n) - digit_dates.EXCEL_DAY_OF_1970, "D"))), parts[1:]
    text = pc.replace_substring_regex(text, MIDNIGHT, "")
    # A numeric column loses the leading zero.
    return pc.replace_substring_regex(text, r"^(\d{5}|\d{7})$", r"0\1"), parts[1:]


def _whole(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"\.0+$", "")


def _year_text(text: pa.Array) -> pa.Array:
    return _map_numbers(text, lambda year: f"{year + (0 if year > 99 else 2000 if year <= 68 else 1900):04.0f}")


def _clock_text(parts: list[Part], reading: Reading) -> pa.Array:
    if len(parts) > 1 or (parts[0][0].part and parts[0][0].mostly(r"^\d\d?(?:\.0+)?$")):
        cells = [pc.replace_substring_regex(_whole(text), r"^(\d)($|[.,])", r"0\1\2") for _, text in parts[:3]]
        clock = _join([*cells, "00", "00"][:3], ":")
        return _join([clock, pc.utf8_lpad(_whole(parts[3][1]), 3, "0")], ".") if len(parts) > 3 else clock
    sample, text = parts[0]
    if sample.holds_day_fractions:
        text = _map_numbers(text, lambda share: str(pd.Timestamp(round(share * 86_400), unit="s").time()))
    elif sample.part and sample.kind is CellKind.NUMBER and not sample.may_hold_clock_digits:  # hours, such as 13.5
        text = _map_numbers(text, lambda hours: str(pd.Timestamp(round(hours * 3600), unit="s").time()))
    text = pc.replace_substring_regex(pc.replace_substring_regex(text, NO_DATE, ""), r"^(\d\d?)\.(\d\d)$", r"\1:\2")
    digits = fully_match(text, r"\d{1,6}")
    if digits.mean() > 0.5:
        longest = pc.max(pc.binary_length(text.filter(digits))).as_py()
        width = reading.settled["clock digits"] = reading.recall("clock digits") or longest + longest % 2
        padded = pc.utf8_rpad(pc.utf8_lpad(text, width, "0"), 6, "0")
        text = pc.if_else(digits, pc.replace_substring_regex(padded, r"^(..)(..)(..)$", r"\1:\2:\3"), text)
        remarks = reading.notes if width == 6 else reading.warnings
        remarks.append(f"The digits in {sample.name!r} are read as {'hhmmss'[:width]}.")
    # A missing time of day must not pass for midnight.
    return pc.replace_substring_regex(text, "^$", "(no time of day)")


def _zone_text(sample: ColumnSample, text: pa.Array, reading: Reading) -> pa.Array:
    if sample.kind is not CellKind.NUMBER or sample.mostly(r"^[+-]\d{4}$"):
        return text
    largest = np.abs(sample.numbers).max()
    if largest > _MOST_OFFSET_HOURS and (np.abs(sample.numbers) % 100 == 0).all() and (sample.numbers % 60).any():
        return _map_numbers(text, lambda hhmm: f"{hhmm:+05.0f}")
    unit, seconds = (
        ("hours", 3600) if largest <= _MOST_OFFSET_HOURS else ("minutes", 60) if largest < 900 else ("seconds", 1)
    )
    # JavaScript counts its minutes the other way.
    remarks = reading.warnings if unit == "minutes" or sample.words == {"offset"} else reading.notes
    remarks.append(f"{sample.name!r} is read as {unit} ahead of UTC. To ignore it, leave it out of time_column.")
    return _map_numbers(text, lambda number: offset_name(number * seconds))
