"""Finds the column or columns that hold the times."""

from __future__ import annotations

import re

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.columns.time_companions import (
    WRAPPER,
    Samples,
    clock_beside,
    completes_twelve_hour_clock,
    completes_zone,
    date_parts,
    field_time_key,
    parts_by_place,
)
from surf_hf.reading.columns.time_parts import ColumnSample
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import FILE_COLUMN, RawTable, find_column
from surf_hf.reading.times.kinds import CellKind


def choose_time_columns(table: RawTable, samples: Samples, options: ReadingOptions, reading: Reading) -> list[str]:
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
        moments = [s for s in dated if s.kind is CellKind.DATETIME and len(set(s.cells)) > 0.9 * len(s.cells)]
        if chosen and chosen[0].kind is CellKind.NUMBER and not chosen[0].is_ordered and len(moments) == 1:
            chosen = moments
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
    """A column of dates and the time of day that goes with it, if there is one such pair."""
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
    """When no column has both a time's name and times in it."""
    numeric = [sample for sample in samples if sample.kind is CellKind.NUMBER]
    epochs = [sample for sample in numeric if sample.holds_epochs and not names.names_an_identifier(sample.name)]
    moments = [sample for sample in epochs if names.names_a_moment(sample.name) or sample.name.isdecimal()]
    candidates = (
        [sample for sample in samples if sample.is_dated]
        or by_name[:1]
        or [sample for sample in numeric if names.TIME_WORDS & sample.words and sample.holds_epochs]
        or [sample for sample in numeric if names.TIME_WORDS & sample.words and sample.is_ordered and not moments]
        or moments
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
    everything = listed([sample.name for sample in samples])
    trains = " If each column is a sequence, it must hold only rising numbers." * (2 * len(numeric) > len(samples))
    raise InputError(f"No column evidently holds the times. Pass time_column, one of {everything}.{trains}")
