"""Finds the columns that say when a row of drivers holds: one time, or a start and an end."""

from __future__ import annotations

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.columns.time_columns import choose_time_columns
from surf_hf.reading.columns.time_companions import Samples, clock_beside
from surf_hf.reading.columns.time_parts import ColumnSample
from surf_hf.reading.drivers.moments import DAY, MONTH_ONLY
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import seconds_of

_START_WORDS = "start starts started starting begin begins beginning from first since von beginn ab desde inicio début"
_END_WORDS = "end ends ended ending finish stop to until till through thru last bis ende hasta fin"


def choose_times(table: RawTable) -> tuple[list[str], list[str]]:
    """The columns of a row's time or start, and those of its end if it has one."""
    frame = table.frame
    kinds = {name: dtype.kind for name, dtype in frame.dtypes.items()}
    typed = [name for name, kind in kinds.items() if kind == "M"]
    if len(typed) == 1 and names.time_key_of(typed[0]) in names.TIME_NAMES:  # the usual frame needs no samples
        some = frame[typed[0]].iloc[:50].dt.tz_localize(None).to_numpy()
        has_clock = (np.nan_to_num(seconds_of(some)) % DAY).any()
        if not any(_is_named(name, _END_WORDS) for name in kinds) and (
            has_clock or not any(_may_be_a_clock(name, kind) for name, kind in kinds.items() if kind != "M")
        ):
            return typed, []
    samples = [ColumnSample.of(name, frame[name]) for name in table.names]
    if found := _range(samples):
        return [sample.name for sample in found[0]], [sample.name for sample in found[1]]
    return _one_time(table, samples), []


def _may_be_a_clock(name: str, kind: str) -> bool:
    is_named = ColumnSample(name, []).is_named_as_clock or names.date_part_of(name) is not None
    return is_named or kind in "Om"


def _is_named(name: str, words: str) -> bool:
    key = names.key_of(name)
    spellings = {*names.words_of(name), *(key.removesuffix(ending) for ending in ("date", "time", "datum"))}
    return not spellings.isdisjoint(words.split())


def _range(samples: Samples) -> tuple[Samples, Samples] | None:
    dated = [sample for sample in samples if sample.is_dated or sample.holds_epochs or _holds_day_numbers(sample)]
    starts, ends = ([s for s in samples if _is_named(s.name, words)] for words in (_START_WORDS, _END_WORDS))
    plain = [sample for sample in dated if names.time_key_of(sample.name) in (*names.TIME_NAMES, "day")]
    first, last = ([sample for sample in side if sample in dated] for side in (starts, ends))
    opening, closing = ([sample for sample in side if sample.holds_clocks][:1] for side in (starts, ends))
    if first and last and not plain:
        others = [sample for sample in samples if sample not in dated]
        return (
            [first[0], *(opening or clock_beside(first[0], others, is_only_date=False))],
            [last[0], *(closing or clock_beside(last[0], others, is_only_date=False))],
        )
    if plain and last and not first and not names.stem_of(last[0].name) - {*_END_WORDS.split()}:  # "date", "until"
        return plain[:1], last[:1]
    if len(days := [sample for sample in dated if sample.is_dated]) == 1 and opening and closing:
        return days + opening, days + closing
    if len(days) == 2 and all(sample.name.isdecimal() for sample in days):  # pairs, with no header
        return days[:1], days[1:]
    return None


def _holds_day_numbers(sample: ColumnSample) -> bool:
    """A spreadsheet's, which are known for dates only under a date's name."""
    is_an_edge = _is_named(sample.name, f"{_START_WORDS} {_END_WORDS}")
    return is_an_edge and ColumnSample("date", sample.cells).is_dated


def _one_time(table: RawTable, samples: Samples) -> list[str]:
    dated = [sample for sample in samples if sample.is_dated]
    parts = {sample.part[0]: sample.name for sample in samples if sample.part}
    if not dated:
        if months := [sample.name for sample in samples if sample.mostly(MONTH_ONLY)]:
            return months[:1]
        if {"year", "month"} <= {*parts} and not {"day", "yearday"} & {*parts}:
            return [parts["year"], parts["month"]]
    try:
        chosen = choose_time_columns(table, samples, ReadingOptions(), Reading())
    except InputError:
        problem = "Several columns may hold the times" if dated else "No column holds dates"
        raise InputError(
            f"{problem}. Call one 'time', or two 'start' and 'end'. The columns are {listed(table.names)}."
        ) from None
    if len(chosen) == 2 and any(sample.name == chosen[0] for sample in dated):
        is_own_clock = ColumnSample(chosen[1], []).is_named_as_clock or chosen[1].isdecimal()
        if not is_own_clock and table.frame[chosen[0]].is_unique:  # such as each day's sunrise
            return chosen[:1]
    return chosen
