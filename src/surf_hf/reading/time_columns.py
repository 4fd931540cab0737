"""Finds the column or columns that hold the times."""

from __future__ import annotations

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.columns import find_column, named
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, cell_text, sample_of
from surf_hf.reading.times.kinds import Kind, common_kind, mostly_compact_dates
from surf_hf.reading.times.parsing import EVIDENT_EPOCHS

_CELLS_TO_LOOK_AT = 40


def choose_time_columns(table: RawTable, options: Options, reading: Reading) -> list[str]:
    if options.time_keys:
        return [find_column(table, key, "time_column") for key in options.time_keys]
    if len(table.names) == 1:
        return table.names
    samples = {name: _sample(table.frame[name]) for name in table.names}
    kinds = {name: _kind(sample) for name, sample in samples.items()}
    dated = [name for name, kind in kinds.items() if kind in (Kind.DATE, Kind.DATETIME)]
    by_name = [name for key in names.TIME_NAMES for name in table.names if _time_key(name) == key]
    stamped = [name for name in by_name if kinds[name] is Kind.DATETIME or _are_epochs(samples[name])]
    parts = [name for part in names.DATE_PARTS for name in named(table.names, [part])[:1]]
    numeric = [name for name, kind in kinds.items() if kind is Kind.NUMBER]

    chosen = stamped[:1] or _date_and_clock(samples, kinds) or [name for name in by_name if name in dated][:1]
    if (
        not chosen
        and not dated
        and len(parts) >= 3
        and tuple(map(names.key_of, parts)) == names.DATE_PARTS[: len(parts)]
    ):
        chosen = parts
    chosen = chosen or [name for name in by_name if kinds[name] is not Kind.TEXT][:1]
    if chosen:
        unused_time = [name for name in by_name if _time_key(name) == "time" and kinds[name] is not Kind.TEXT]
        if others := [name for name in dict.fromkeys([*dated, *stamped, *unused_time]) if name not in chosen]:
            # Routine when the choice has both the name and the time of day; otherwise the rival may be the better.
            is_complete = len(chosen) > 1 or chosen[0] in stamped or (chosen[0] in dated and not unused_time)
            remarks = reading.notes if is_complete else reading.warnings
            remarks.append(f"The times come from {listed(chosen)}; time_column can choose {listed(others)} instead.")
        return chosen

    timelike = [name for name in numeric if names.TIME_WORDS & {*names.words_of(name)}]
    candidates = (
        dated
        or by_name[:1]
        or [name for name in timelike if _are_epochs(samples[name]) or _are_ordered(samples[name])]
        or [name for name in numeric if name.isdecimal() and _are_epochs(samples[name])]
        or [name for name, kind in kinds.items() if name.isdecimal() and kind is not Kind.TEXT]
    )
    if len(candidates) == 1:
        return candidates
    if candidates:
        raise InputError(
            f"Any of {listed(candidates)} may hold the times. Choose one, such as time_column={candidates[0]!r}."
        )
    raise InputError(f"No column evidently holds the times. Pass time_column, one of {listed(table.names)}.")


def _time_key(name: str) -> str:
    """A nested field such as "data.time" goes by its last part."""
    return names.time_key_of(name.removeprefix("properties.").removeprefix("data."))


def _sample(values: pd.Series) -> list[str]:
    sample = sample_of(values)
    return [cell_text(value) for value in sample.iloc[:: max(1, len(sample) // _CELLS_TO_LOOK_AT)]]


def _kind(sample: list[str]) -> Kind:
    if mostly_compact_dates(sample):
        return Kind.DATE if len(sample[0]) == len("yyyymmdd") else Kind.DATETIME
    kind = common_kind(sample)
    return Kind.DATE if kind is Kind.DATETIME and all(cell.endswith(" 00:00:00") for cell in sample) else kind


def _date_and_clock(samples: dict[str, list[str]], kinds: dict[str, Kind]) -> list[str]:
    def are_digits(name: str, key: str, widths: range) -> bool:
        fitting = [cell.isdecimal() and len(cell) in widths for cell in samples[name]]
        return names.time_key_of(name) == key and sum(fitting) > len(fitting) / 2

    def is_clock(name: str) -> bool:
        is_named = name.isdecimal() or bool(names.CLOCK_WORDS & {*names.words_of(name)})
        is_delta = all(cell.startswith("0 days ") for cell in samples[name]) and names.time_key_of(name) == "time"
        return (is_named and kinds[name] is Kind.CLOCK) or is_delta or are_digits(name, "time", range(1, 7))

    dates = [name for name in kinds if kinds[name] is Kind.DATE or are_digits(name, "date", range(5, 7))]
    clocks = [name for name in kinds if samples[name] and is_clock(name)]
    clocks = named(clocks, ["time"]) or clocks
    # Beside a clock time, a column called "date" is the date, whatever faults it has.
    is_clear = any(kinds[name] is Kind.CLOCK for name in clocks)
    dates = named(list(kinds) if is_clear else dates, ["date"]) or dates
    return dates + clocks if len(dates) == len(clocks) == 1 else []


def _numbers(sample: list[str]) -> pd.Series:
    return pd.to_numeric(pd.Series([cell.replace(",", ".") for cell in sample], dtype=object), errors="coerce").dropna()


def _are_epochs(sample: list[str]) -> bool:
    numbers = _numbers(sample)
    return len(numbers) > 0 and any((numbers / scale).between(*EVIDENT_EPOCHS).all() for scale in (1, 1e3, 1e6, 1e9))


def _are_ordered(sample: list[str]) -> bool:
    """Which tells "arrival_time" from "response_time"."""
    numbers = _numbers(sample)
    return bool(numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing)
