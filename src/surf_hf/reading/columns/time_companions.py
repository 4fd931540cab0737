"""Finds the columns that go together to make one time: a date's parts, its clock, AM or PM, and a zone."""

from __future__ import annotations

import re

from surf_hf.reading import names
from surf_hf.reading.columns.time_parts import ColumnSample
from surf_hf.reading.report import Reading
from surf_hf.reading.times.kinds import CellKind

Samples = list[ColumnSample]
_FEWEST_CLOCKS_TO_TRUST = 8
WRAPPER = r"^(?:properties|data|_source|attributes|fields|node|ocel)[.:]"
_PART_BOUNDS = ((1700, 2100), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))


def field_time_key(name: str) -> str:
    """A nested field such as "data.time" goes by its last part."""
    return names.time_key_of(re.sub(WRAPPER, "", name))


def completes_twelve_hour_clock(sample: ColumnSample, chosen: Samples) -> bool:
    if not sample.holds_meridiems:
        return False
    endings = [ending for part in chosen if part.kind is not CellKind.DATE for ending in part.clock_endings]
    digits = [part.numbers for part in chosen[1:] if part.may_hold_clock_digits][:1]
    hours = [hour for hour, _ in endings] or [n // 100 if n >= 100 else n for numbers in digits for n in numbers]
    return bool(hours) and max(hours) <= 12 and not any(re.match(r"(?i) ?[ap]\.? ?m", rest) for _, rest in endings)


def completes_zone(sample: ColumnSample, chosen: Samples) -> bool:
    has_clock = len(chosen) > 1 or chosen[0].kind is CellKind.DATETIME
    endings = [rest for part in chosen if part.kind is not CellKind.DATE for _, rest in part.clock_endings]
    is_zoned = any(re.sub(r"(?i)[ap]\.? ?m\.?|\]", "", rest).strip() for rest in endings)
    return has_clock and not is_zoned and not any({"utc", "gmt"} & part.words for part in chosen) and sample.holds_zones


def clock_beside(date: ColumnSample, samples: Samples, is_only_date: bool) -> Samples:
    """The time of day of `date`, in one column or several. "start_time" goes with "start_date"."""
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
        found = [sample for sample in found if field_time_key(sample.name) == "time"] or found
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
    """The columns for as many of `roles`, from the first on, as there are."""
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


def date_parts(samples: Samples) -> Samples:
    for year in samples:
        if year.part and year.part[0] in ("year", "yearmonth"):
            for roles in (names.DATE_PARTS, ("year", "yearday"), ("yearmonth", "day")):
                if len(run := _run_of_parts(samples, roles, year.part[1])) == len(roles):
                    return run + clock_beside(year, [s for s in samples if s not in run], is_only_date=True)
    return []


def parts_by_place(samples: Samples, reading: Reading) -> Samples:
    """Neighbours whose names do not tell: "Jun, 14, 15:16:01", or a catalogue's "2024 3 10 9 32 14.2"."""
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
                reading.warnings.append(
                    f"The columns {run[0].name} to {run[-1].name} are read as {parts}. If not, pass time_column."
                )
                return run
    return []
