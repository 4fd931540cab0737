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
from surf_hf.reading.cells import Column, as_text, distinct_text, fully_match, join_text
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.samples import MIDNIGHT, NO_DATE, ColumnSample, Samples
from surf_hf.reading.table import FILE_COLUMN, RawTable, find_column
from surf_hf.reading.times import dates
from surf_hf.reading.times.stamps import CellKind
from surf_hf.reading.times.zones import offset_name, seconds_per

Part = tuple[ColumnSample, pa.Array]
_MOST_OFFSET_HOURS = 14
_FEWEST_CLOCKS_TO_TRUST = 8
_WRAPPER = r"^(?:properties|data|_source|attributes|fields|node|ocel)[.:]"
_PART_BOUNDS = ((1700, 2100), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))


def choose_time_columns(table: RawTable, options: ReadingOptions, reading: Reading) -> list[str]:
    """Returns the names of the columns that together give each row's time, or raises an `InputError`."""
    if options.time_keys:
        return [find_column(table, key, "time_column") for key in options.time_keys]
    if table.names[1:] in ([], [FILE_COLUMN]) or table.is_application_log:
        return table.names[:1]
    samples = [sample for sample in table.samples if sample.name not in reading.attribute_columns] or table.samples
    chosen = _date_and_clock(samples, reading)
    others = [sample for sample in samples if sample not in chosen]
    if chosen[0].kind is not CellKind.NUMBER or len(chosen) > 1:
        chosen += [sample for sample in others if completes_twelve_hour_clock(sample, chosen)][:1]
        chosen += [sample for sample in others if _is_own_zone(sample, chosen) and completes_zone(sample, chosen)][:1]
    return [sample.name for sample in chosen]


def several_times(choices: list[str], example: str | list[str]) -> InputError:
    return InputError(f"Any of {listed(choices)} may hold the times. Choose one, such as time_column={example!r}.")


def _is_own_zone(sample: ColumnSample, chosen: Samples) -> bool:
    """ "user_timezone" says where someone lives, and need not be the zone that the times are written in."""
    rest = sample.words - names.ZONE_WORDS - {word for part in chosen for word in part.words}
    return all(word.isdecimal() for word in rest)


def _date_and_clock(samples: Samples, reading: Reading) -> Samples:
    """Returns the likeliest date and time of day: by name first, and then by what the cells look like."""
    keys = [_field_time_key(sample.name) for sample in samples]
    by_name = [sample for name in names.TIME_NAMES for sample, key in zip(samples, keys, strict=True) if key == name]
    dated = [sample for sample in samples if sample.is_dated]
    stamped = [sample for sample in by_name if sample.kind is CellKind.DATETIME or sample.holds_epochs]
    named_dates = [sample for sample in by_name if sample.is_dated]
    parts = _date_parts(samples)

    has_no_dates = not (dated or parts or any(sample.holds_epochs for sample in samples))
    chosen = stamped[:1] or (_parts_by_place(samples, reading) if has_no_dates else [])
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

    unused_time = [s for s in by_name if _field_time_key(s.name) == "time" and s.kind is not CellKind.TEXT]
    if others := [*dict.fromkeys(s.name for s in [*dated, *stamped, *unused_time] if s not in chosen)]:
        # Routine when the choice has both the name and the time of day; otherwise the rival may be the better.
        is_complete = len(chosen) > 1 or chosen[0] in stamped or chosen[0].holds_epochs
        reading.warn(
            f"The times come from {listed([s.name for s in chosen])}; time_column can choose {listed(others)} instead.",
            routine=is_complete or (chosen[0] in dated and not unused_time),
        )
    return chosen


def _with_clock(dates: Samples, samples: Samples, by_name: Samples) -> Samples:
    """Returns a column of dates and the time of day that goes with it, if there is one such pair."""
    if any(sample.holds_clocks for sample in samples):  # then a column called "date" is the date, whatever its faults
        dates = [sample for sample in by_name if _field_time_key(sample.name) == "date"][:1] or dates
    dates = [date for date in dates if date.kind is not CellKind.DATETIME]
    pairs = [[date, *clock] for date in dates if (clock := clock_beside(date, samples, is_only_date=len(dates) == 1))]
    if len(pairs) > 1:
        choices = [" + ".join(sample.name for sample in pair) for pair in pairs]
        raise several_times(choices, [sample.name for sample in pairs[0]])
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
    created = [s for s in candidates if names.stem_of(re.sub(_WRAPPER, "", s.name)) in names.CREATION_STEMS]
    created = [sample for sample in created if "utc" in sample.words] or created
    if len(created) == 1 or len(candidates) == 1:
        return created or candidates
    if candidates:
        raise several_times([sample.name for sample in candidates], candidates[0].name)
    if len(year_and_month := _run_of_parts(samples, ("year", "month"), frozenset())) == 2:
        return year_and_month
    everything = listed([sample.name for sample in samples])
    trains = " If each column is a sequence, it must hold only rising numbers." * (2 * len(numeric) > len(samples))
    raise InputError(f"No column evidently holds the times. Pass time_column, one of {everything}.{trains}")


def _field_time_key(name: str) -> str:
    """A nested field such as "data.time" goes by its last part."""
    return names.time_key_of(re.sub(_WRAPPER, "", name))


def completes_twelve_hour_clock(sample: ColumnSample, chosen: Samples) -> bool:
    """Whether `sample` holds the AM or PM that the `chosen` time columns lack."""
    if not sample.holds_meridiems:
        return False
    endings = [ending for part in chosen if part.kind is not CellKind.DATE for ending in part.clock_endings]
    digits = [part.numbers for part in chosen[1:] if part.may_hold_clock_digits][:1]
    hours = [hour for hour, _ in endings] or [n // 100 if n >= 100 else n for numbers in digits for n in numbers]
    return bool(hours) and max(hours) <= 12 and not any(re.match(r"(?i) ?[ap]\.? ?m", rest) for _, rest in endings)


def completes_zone(sample: ColumnSample, chosen: Samples) -> bool:
    """Whether `sample` holds the time zone that the `chosen` time columns lack."""
    has_clock = len(chosen) > 1 or chosen[0].kind is CellKind.DATETIME
    if not has_clock or any({"utc", "gmt"} & part.words for part in chosen) or not sample.holds_zones:
        return False
    endings = [rest for part in chosen if part.kind is not CellKind.DATE for _, rest in part.clock_endings]
    return not any(re.sub(r"(?i)[ap]\.? ?m\.?|\]", "", rest).strip() for rest in endings)


def clock_beside(date: ColumnSample, samples: Samples, is_only_date: bool) -> Samples:
    """Returns the columns that hold the time of day of `date`, if any. "start_time" goes with "start_date"."""
    stem = names.stem_of(date.name)
    others = [sample for sample in samples if sample is not date]
    taken = {names.stem_of(sample.name) for sample in others if sample.is_dated} - {stem}
    clocks = [sample for sample in others if sample.holds_clocks]
    digits = [sample for sample in others if sample.may_hold_clock_digits and not sample.part]
    stems = [stem, frozenset()] if is_only_date else [stem]
    for found in (
        *([sample for sample in clocks if names.stem_of(sample.name) == wanted] for wanted in stems),
        *([sample for sample in digits if names.stem_of(sample.name) == wanted] for wanted in stems),
    ):
        found = [sample for sample in found if _field_time_key(sample.name) == "time"] or found
        if len(found) == 1 or (found and found[0].name.isdecimal()):
            return found[:1]
    for wanted in stems:
        if parts := _run_of_parts(others, names.CLOCK_PARTS, wanted):
            return parts
    long_digits = [s for s in digits if s.mostly(r"^\d{3,6}$") and len(set(s.cells)) >= _FEWEST_CLOCKS_TO_TRUST]
    loose = [sample for sample in clocks or long_digits if is_only_date and names.stem_of(sample.name) not in taken]
    named = [sample for sample in loose if sample.is_named_as_clock] or loose
    starts = [sample for sample in named if names.START_WORDS & sample.words]
    return starts if len(starts) == 1 else named if len(named) == 1 else []


def _run_of_parts(samples: Samples, roles: tuple[str, ...], stem: frozenset[str]) -> Samples:
    """Returns the columns for as many of `roles`, from the first on, as there are."""
    run: Samples = []
    for role in roles:
        free = [sample for sample in samples if sample.part and sample not in run]
        found = [sample for sample in free if sample.part == (role, stem)]
        if role == "minute":
            found += [sample for sample in free if names.key_of(sample.name) in names.MONTH_OR_MINUTE]
        if not found:
            break
        run.append(found[0])
    return run


def _date_parts(samples: Samples) -> Samples:
    """Returns the columns that are named as a year, month and day, with their time of day, or none."""
    for year in samples:
        if year.part and year.part[0] in ("year", "yearmonth"):
            for roles in (names.DATE_PARTS, ("year", "yearday"), ("yearmonth", "day")):
                if len(run := _run_of_parts(samples, roles, year.part[1])) == len(roles):
                    return run + clock_beside(year, [s for s in samples if s not in run], is_only_date=True)
    return []


def _parts_by_place(samples: Samples, reading: Reading) -> Samples:
    """Returns neighbouring columns that spell a time without saying so, as in "Jun, 14, 15:16:01"."""
    for first in range(len(samples) - 2):
        month, day, clock = run = samples[first : first + 3]
        if month.holds_month_names and day.lies_within(1, 31):
            if clock.holds_clocks:
                return run
        elif month.name.isdecimal():
            fits = [each.lies_within(*bounds) for each, bounds in zip(samples[first:], _PART_BOUNDS, strict=False)]
            if (count := [*fits, False].index(False)) >= len(names.DATE_PARTS):
                run = samples[first : first + (count if count >= 5 else 3)]  # a lone hour may as well be anything
                parts = ", ".join((*names.DATE_PARTS, *names.CLOCK_PARTS)[: len(run)])
                reading.warn(
                    f"The columns {run[0].name} to {run[-1].name} are read as {parts}. If not, pass time_column."
                )
                return run
    return []


def join_columns(table: RawTable, titles: list[str], as_written: bool, reading: Reading) -> Column:
    """Returns one column of text from a date, a time of day, AM or PM and a zone. `as_written` only adds spaces."""
    if len(titles) == 1:
        return table.column(titles[0])
    parts = [(table.sample(name), as_text(table.frame[name])) for name in titles]
    text = join_text(*([text for _, text in parts] if as_written else _pieces(parts, reading)), separator=" ")
    return Column(" + ".join(titles), pc.utf8_rtrim_whitespace(text).to_pandas(), table.column(titles[0]).place)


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
        usual = ", ".join(names.DATE_PARTS + names.CLOCK_PARTS)
        raise InputError(f"time_column has too many columns. Its parts are {usual}.")
    return [date, *([_clock_text(clock, reading)] if clock else []), *endings]


def _map_numbers(text: pa.Array, spell: Callable[[float], str]) -> pa.Array:
    """Spells each distinct number. Other cells stay, to be reported as they were written."""

    def spelt(cell: str) -> str:
        try:
            return spell(float(cell.replace(",", ".")))
        except (ValueError, OverflowError):
            return cell

    codes, distinct = distinct_text(text)
    return pa.array(map(spelt, distinct.to_pylist()), pa.large_string()).take(codes)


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
        reading.warn(f"The digits in {sample.name!r} are read as {'hhmmss'[:width]}.", routine=width == 6)
    # A missing time of day must not pass for midnight.
    return pc.replace_substring_regex(text, "^$", "(no time of day)")


def _zone_text(sample: ColumnSample, text: pa.Array, reading: Reading) -> pa.Array:
    if sample.kind is not CellKind.NUMBER or sample.mostly(r"^[+-]\d{4}$"):
        return text
    largest = np.abs(sample.numbers).max()
    if largest > _MOST_OFFSET_HOURS and (np.abs(sample.numbers) % 100 == 0).all() and (sample.numbers % 60).any():
        return _map_numbers(text, lambda hhmm: f"{hhmm:+05.0f}")
    unit = "hours" if largest <= _MOST_OFFSET_HOURS else "minutes" if largest < 900 else "seconds"
    reading.warn(
        f"{sample.name!r} is read as {unit} ahead of UTC. To ignore it, leave it out of time_column.",
        routine=unit != "minutes" and sample.words != {"offset"},  # JavaScript counts its minutes the other way
    )
    return _map_numbers(text, lambda number: offset_name(float(number * seconds_per(unit))))
