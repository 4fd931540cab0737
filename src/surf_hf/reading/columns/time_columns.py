"""Finds the column or columns that hold the times, and joins several into one column of text."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text, fully_match, join_text
from surf_hf.reading.columns.samples import (
    MIDNIGHT,
    NO_DATE,
    WRAPPER,
    ColumnSample,
    Samples,
    clock_beside,
    completes_twelve_hour_clock,
    completes_zone,
    date_parts,
    field_time_key,
    parts_by_place,
    run_of_parts,
)
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import FILE_COLUMN, RawTable, find_column
from surf_hf.reading.times import dates
from surf_hf.reading.times.stamps import CellKind
from surf_hf.reading.times.zones import offset_name

Part = tuple[ColumnSample, pa.Array]
_MOST_OFFSET_HOURS = 14


def choose_time_columns(table: RawTable, samples: Samples, options: ReadingOptions, reading: Reading) -> list[str]:
    """Returns the names of the columns that together give each row's time, or raises an `InputError`."""
    if options.time_keys:
        return [find_column(table, key, "time_column") for key in options.time_keys]
    if table.names[1:] in ([], [FILE_COLUMN]) or table.is_application_log:
        return table.names[:1]
    chosen = _date_and_clock(samples, reading)
    others = [sample for sample in samples if sample not in chosen]
    if chosen[0].kind is not CellKind.NUMBER or len(chosen) > 1:
        chosen += [sample for sample in others if completes_twelve_hour_clock(sample, chosen)][:1]
        chosen += [sample for sample in others if completes_zone(sample, chosen) and _is_own_zone(sample, chosen)][:1]
    return [sample.name for sample in chosen]


def _is_own_zone(sample: ColumnSample, chosen: Samples) -> bool:
    """ "user_timezone" says where someone lives, and need not be the zone that the times are written in."""
    rest = sample.words - names.ZONE_WORDS - {word for part in chosen for word in part.words}
    return all(word.isdecimal() for word in rest)


def _date_and_clock(samples: Samples, reading: Reading) -> Samples:
    """Returns the likeliest date and time of day: by name first, and then by what the cells look like."""
    by_name = [sample for key in names.TIME_NAMES for sample in samples if field_time_key(sample.name) == key]
    dated = [sample for sample in samples if sample.is_dated]
    stamped = [sample for sample in by_name if sample.kind is CellKind.DATETIME or sample.holds_epochs]
    named_dates = [sample for sample in by_name if sample.is_dated]
    parts = date_parts(samples)

    has_no_dates = not (dated or parts or any(sample.holds_epochs for sample in samples))
    chosen = stamped[:1] or (parts_by_place(samples, reading) if has_no_dates else [])
    chosen = chosen or _with_clock(named_dates[:1] or dated, samples, by_name)
    if not chosen and parts and (not dated or (len(parts) > 3 and all(s.kind is CellKind.DATE for s in dated))):
        chosen = parts
    if not chosen and named_dates:
        chosen = [sample for sample in samples if _adds_the_clock(sample, named_dates[0])][:1] or named_dates[:1]
    if not chosen:  # beside a column of dates, a number called "time" is as likely to be a duration
        chosen = [sample for sample in by_name if sample.kind is not CellKind.TEXT][:1]
        stamps = [s for s in dated if s.kind is CellKind.DATETIME and len(set(s.cells)) > 0.9 * len(s.cells)]
        if chosen and chosen[0].kind is CellKind.NUMBER and not chosen[0].is_ordered and len(stamps) == 1:
            chosen = stamps
    chosen = chosen or _only_candidate(samples, by_name)

    unused_time = [s for s in by_name if field_time_key(s.name) == "time" and s.kind is not CellKind.TEXT]
    if others := [*dict.fromkeys(s.name for s in [*dated, *stamped, *unused_time] if s not in chosen)]:
        # Routine when the choice has both the name and the time of day; otherwise the rival may be the better.
        is_complete = len(chosen) > 1 or chosen[0] in stamped or chosen[0].holds_epochs
        remarks = reading.notes if is_complete or (chosen[0] in dated and not unused_time) else reading.warnings
        source = listed([sample.name for sample in chosen])
        remarks.append(f"The times come from {source}; time_column can choose {listed(others)} instead.")
    return chosen


def _with_clock(dates: Samples, samples: Samples, by_name: Samples) -> Samples:
    """Returns a column of dates and the time of day that goes with it, if there is one such pair."""
    if any(sample.holds_clocks for sample in samples):  # then a column called "date" is the date, whatever its faults
        dates = [sample for sample in by_name if field_time_key(sample.name) == "date"][:1] or dates
    dates = [date for date in dates if date.kind is not CellKind.DATETIME]
    pairs = [[date, *clock] for date in dates if (clock := clock_beside(date, samples, is_only_date=len(dates) == 1))]
    if len(pairs) > 1:
        example = [sample.name for sample in pairs[0]]
        choices = listed([" + ".join(sample.name for sample in pair) for pair in pairs])
        raise InputError(f"Any of {choices} may hold the times. Choose one, such as time_column={example!r}.")
    return pairs[0] if pairs else []


def _adds_the_clock(sample: ColumnSample, date: ColumnSample) -> bool:
    """Whether a column has the same dates, and the time of day as well."""
    if sample.kind is not CellKind.DATETIME and not sample.holds_epochs:
        return False
    agreeing = [bool(ours & theirs) for ours, theirs in zip(sample.days, date.days, strict=False)]
    return sum(agreeing) >= (0.6 if sample.holds_epochs else 0.9) * len(date.cells)  # an epoch's day is that of UTC


def _only_candidate(samples: Samples, by_name: Samples) -> Samples:
    """Returns the one column that could hold the times, when none has both a time's name and times in it."""
    numeric = [sample for sample in samples if sample.kind is CellKind.NUMBER]
    epochs = [sample for sample in numeric if sample.holds_epochs and not names.names_an_identifier(sample.name)]
    stamps = [sample for sample in epochs if names.names_a_timestamp(sample.name) or sample.name.isdecimal()]
    candidates = (
        [sample for sample in samples if sample.is_dated]
        or by_name[:1]
        or [sample for sample in numeric if names.TIME_WORDS & sample.words and sample.holds_epochs]
        or [sample for sample in numeric if names.TIME_WORDS & sample.words and sample.is_ordered and not stamps]
        or stamps
        or [sample for sample in epochs if sample.is_ordered and len(set(sample.cells)) > 5]
        or [sample for sample in samples if sample.holds_periods]
        or [sample for sample in samples if sample.name.isdecimal() and sample.kind is not CellKind.TEXT]
    )
    created = [s for s in candidates if names.stem_of(re.sub(WRAPPER, "", s.name)) in names.CREATION_STEMS]
    created = [sample for sample in created if "utc" in sample.words] or created
    if len(created) == 1 or len(candidates) == 1:
        return created or candidates
    if candidates:
        choices = [sample.name for sample in candidates]
        raise InputError(
            f"Any of {listed(choices)} may hold the times. Choose one, such as time_column={choices[0]!r}."
        )
    if len(year_and_month := run_of_parts(samples, ("year", "month"), frozenset())) == 2:
        return year_and_month
    everything = listed([sample.name for sample in samples])
    trains = " If each column is a sequence, it must hold only rising numbers." * (2 * len(numeric) > len(samples))
    raise InputError(f"No column evidently holds the times. Pass time_column, one of {everything}.{trains}")


def join_columns(columns: list[Column], as_written: bool, reading: Reading) -> Column:
    """Returns one column of text from a date, a time of day, AM or PM and a zone. `as_written` only adds spaces."""
    if len(columns) == 1:
        return columns[0]
    parts = [(ColumnSample.of(column.name, column.values), as_text(column.values)) for column in columns]
    pieces = [text for _, text in parts] if as_written else _pieces(parts, reading)
    name = " + ".join(column.name for column in columns)
    return Column(name, pc.utf8_rtrim_whitespace(join_text(*pieces, separator=" ")).to_pandas(), columns[0].place)


def _pieces(parts: list[Part], reading: Reading) -> list[pa.Array]:
    meridiems = [part for part in parts[1:] if part[0].holds_meridiems]
    zones = [part for part in parts[1:] if part[0].holds_zones]
    endings = [pc.replace_substring_regex(text, "^([AaPp])$", r"\1M") for _, text in meridiems]
    endings += [_zone_text(*part, reading) for part in zones]
    parts = [part for part in parts if not any(part is ending for ending in (*meridiems, *zones))]
    if len(parts) == 1:
        return [parts[0][1], *endings]
    if [sample.part and sample.part[0] for sample, _ in parts] == ["year", "month"]:
        return [join_text(_year_text(parts[0][1]), _whole(parts[1][1]), separator="-")]
    if len(parts) == 2 and parts[0][0].kind is CellKind.CLOCK:
        parts.reverse()
    date, clock = _date_text(parts)
    if len(clock) > len(names.CLOCK_PARTS):
        raise InputError(
            f"time_column has too many columns. Its parts are {', '.join(names.DATE_PARTS + names.CLOCK_PARTS)}."
        )
    return [date, *([_clock_text(clock, reading)] if clock else []), *endings]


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
    """Returns the date as text, and the parts that are left for the time of day."""
    (first, text), second = parts[0], parts[1][0]
    if second.part and second.part[0] == "yearday" and not first.is_dated:
        year_and_day = join_text(_year_text(text), pc.utf8_lpad(parts[1][1], 3, "0"))
        return _map_numbers(year_and_day, lambda n: str(pd.to_datetime(f"{n:.0f}", format="%Y%j").date())), parts[2:]
    if first.part and first.part[0] == "yearmonth":
        return join_text(text, pc.utf8_lpad(parts[1][1], 2, "0")), parts[2:]
    if len(parts) > 2 and not first.is_dated:
        if parts[2][0].kind is CellKind.CLOCK:  # a month and a day, with no year
            return join_text(text, parts[1][1], separator=" "), parts[2:]
        by_role = {sample.part[0]: cells for sample, cells in parts[:3] if sample.part}
        has_roles = {*by_role} == {*names.DATE_PARTS}
        year, month, day = (by_role[role] for role in names.DATE_PARTS) if has_roles else (c for _, c in parts[:3])
        is_year = has_roles or (first.part is not None and first.part[0] == "year")
        return join_text(_year_text(year) if is_year else year, *map(_whole, (month, day)), separator="-"), parts[3:]
    if first.kind is CellKind.DATE and dates.are_day_numbers(first.numbers):
        return _map_numbers(text, lambda n: str(np.datetime64(int(n) - dates.EXCEL_DAY_OF_1970, "D"))), parts[1:]
    text = pc.replace_substring_regex(text, MIDNIGHT, "")
    # A numeric column loses the leading zero.
    return pc.replace_substring_regex(text, r"^(\d{5}|\d{7})$", r"0\1"), parts[1:]


def _whole(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"\.0+$", "")


def _year_text(text: pa.Array) -> pa.Array:
    return _map_numbers(text, lambda year: f"{year + (0 if year > 99 else 2000 if year <= 68 else 1900):04.0f}")


def _clock_text(parts: list[Part], reading: Reading) -> pa.Array:
    """Returns the time of day as hh:mm:ss, from its parts, its digits or a fraction of a day."""
    if len(parts) > 1 or (parts[0][0].part and parts[0][0].mostly(r"^\d\d?(?:\.0+)?$")):
        cells = [pc.replace_substring_regex(_whole(text), r"^(\d)($|[.,])", r"0\1\2") for _, text in parts[:3]]
        clock = join_text(*[*cells, "00", "00"][:3], separator=":")
        return join_text(clock, pc.utf8_lpad(_whole(parts[3][1]), 3, "0"), separator=".") if len(parts) > 3 else clock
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
