"""When each row of a table of drivers holds: which columns say so, their times, and for how long."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, as_text, fully_match, is_blank
from surf_hf.reading.columns.time_columns import choose_time_columns, clock_beside, join_columns
from surf_hf.reading.columns.time_values import ParsedTimes, parse_times, time_fault, to_period_starts
from surf_hf.reading.drivers.driver import DAY, FAR_FUTURE, FAR_PAST, HOUR, union
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.samples import ColumnSample, Samples
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import seconds_of
from surf_hf.reading.times.zones import to_local, zone_named

_START_WORDS = "start starts started starting begin begins beginning from first since von beginn ab desde inicio début"
_END_WORDS = "end ends ended ending finish stop to until till through thru last bis ende hasta fin"
# A few dates are evenly spaced by chance, though seldom by a week or a month.
_FEWEST_ROWS, _FEWEST_ROWS_AT_AN_ODD_STEP = 3, 5
_USUAL_STEPS = (60, 300, 600, 900, 1800, HOUR, DAY, 7 * DAY)
_LEAST_SHARE_ON_GRID = 0.9  # of the gaps between a regular table's rows, those that are whole steps
_LEAST_FILL = 0.5  # with fewer of its days, weeks or months than this, a table is a list
_WEEKEND_SLIP = 3  # days between a month's edge and its first or last working day


@dataclass(frozen=True)
class Stamps:
    wall: np.ndarray  # NaN for a blank cell
    zone: str | None  # whose clocks show `wall`, if it is not the log's
    column: Column
    period: str | None = None  # the pandas frequency of times that name periods, such as "2024-03" or "Q1 2024"
    freq: pd.DateOffset | None = None  # of the frame's index, if it had one

    def period_ends(self) -> np.ndarray:
        starts = pd.to_datetime(self.wall, unit="s")
        return seconds_of((starts + pd.tseries.frequencies.to_offset(self.period)).to_numpy())

    def lack_a_clock(self) -> np.ndarray | None:
        """Which were written as a bare date. None if they are not text, in which case it cannot be seen."""
        if self.column.values.dtype.kind != "O":
            return None
        return (self.wall % DAY == 0) & ~fully_match(as_text(self.column.values), r".*\d:\d\d.*")


def time_text(wall: float) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ").removesuffix(":00").removesuffix(" 00:00")


def _moved(wall: np.ndarray, zone: str | None, to: str | None) -> np.ndarray:
    """From one zone's clocks to another's."""
    if zone is None:
        return wall
    whole = np.floor(wall)
    aware = pd.DatetimeIndex(whole.astype("datetime64[s]")).tz_localize(
        zone_named(zone), ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
    )
    return to_local(wall + (aware.as_unit("s").asi8 - whole), to)


def read_stamps(
    table: RawTable, parts: list[str], like_the_log: ReadingOptions, reading: Reading, are_ends: bool = False
) -> Stamps:
    """Returns the times in these columns. `like_the_log` has the log's `timezone` and `dayfirst`."""
    column = join_columns(table, parts, False, reading)
    parsed = _parse(column, like_the_log, reading)
    if not parsed.axis.is_datetime and not names.names_a_date(column.name):  # digits may be dates under "start" too
        reading.warnings[:] = [message for message in reading.warnings if not message.startswith(repr(column.name))]
        parsed = _parse(replace(column, name=f"{column.name} date"), like_the_log, reading)
    if not parsed.axis.is_datetime:
        raise InputError(f"{column.name!r} must hold dates, as the log does, but has {column.quote(0)}.")
    seconds, bad = parsed.values, np.isnan(parsed.values)
    if are_ends and bad.any():
        bad &= ~is_blank(table.frame[parts[0]])
    if parsed.placeholders is not None:  # such as 9999-12-31, for a price that still holds
        seconds = np.where(parsed.placeholders, FAR_FUTURE if are_ends else FAR_PAST, seconds)
        bad &= ~parsed.placeholders
    if bad.any():
        raise InputError(time_fault(parsed, column, bad)[0])
    seconds = np.clip(seconds, FAR_PAST, FAR_FUTURE)

    own, wanted = parsed.axis.timezone, like_the_log.timezone
    if own is None:
        return Stamps(seconds, None, column, parsed.axis.period, table.freq)
    if wanted is None and own != "UTC":
        reading.warn(
            f"Its times are in {own}, but the log's have no zone, so they are taken to be in {own} too. "
            "If they are not, give the log's timezone."
        )
    local = to_local(seconds, wanted or own)
    if wanted in (None, own) or not (np.nan_to_num(local) % DAY).any():
        return Stamps(local, None, column, freq=table.freq)
    # Rows are evenly spaced on their own clock, which may change on other days than the log's.
    return Stamps(to_local(seconds, own), own, column, freq=table.freq)


def _parse(column: Column, like_the_log: ReadingOptions, reading: Reading) -> ParsedTimes:
    """What the table leaves open, the log settles: the order of day and month, and the zone of times with none."""
    for options in (ReadingOptions(), replace(like_the_log, timezone=None)):
        with suppress(InputError):
            return parse_times(column, options, reading)
    return parse_times(column, like_the_log, reading)


def choose_times(table: RawTable) -> tuple[list[str], list[str]]:
    """Returns the columns of a row's time or start, and those of its end if it has one."""
    others = [name for name, dtype in table.frame.dtypes.items() if dtype.kind not in "biuf" or _names_a_time(name)]
    if len(others) == 1 and table.frame[others[0]].dtype.kind == "M":  # the usual frame needs no samples
        return others, []
    if found := _range(table.samples):
        return [sample.name for sample in found[0]], [sample.name for sample in found[1]]
    try:
        chosen = choose_time_columns(table, ReadingOptions(), Reading())
    except InputError:
        are_several = any(sample.is_dated for sample in table.samples)
        raise InputError(
            f"{'Several columns may hold the times' if are_several else 'No column holds dates'}. "
            f"Call one 'time', or two 'start' and 'end'. The columns are {listed(table.names)}."
        ) from None
    if len(chosen) == 2 and table.sample(chosen[0]).is_dated:
        is_own_clock = table.sample(chosen[1]).is_named_as_clock or chosen[1].isdecimal()
        if not is_own_clock and table.frame[chosen[0]].is_unique:  # such as each day's sunrise
            return chosen[:1], []
    return chosen, []


def _names_a_time(name: str) -> bool:
    return ColumnSample(name, []).is_named_as_clock or bool(names.date_part_of(name)) or _is_named(name, _END_WORDS)


def _is_named(name: str, words: str) -> bool:
    key = names.key_of(name)
    spellings = {*names.words_of(name), *(key.removesuffix(ending) for ending in ("date", "time", "datum"))}
    return not spellings.isdisjoint(words.split())


def _range(samples: Samples) -> tuple[Samples, Samples] | None:
    starts, ends = ([s for s in samples if _is_named(s.name, words)] for words in (_START_WORDS, _END_WORDS))
    # A spreadsheet's day numbers are known for dates only under a date's name.
    edges = [sample for sample in (*starts, *ends) if replace(sample, name="date").is_dated]
    dated = [sample for sample in samples if sample.is_dated or sample.holds_epochs or sample in edges]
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


@dataclass(frozen=True)
class RowTimes:
    """[start, end) of each row, on the log's wall clock."""

    starts: np.ndarray
    ends: np.ndarray
    is_regular: bool = False
    stamps: np.ndarray | None = None  # the rows' own times, unless they are ranges

    @cached_property
    def covered(self) -> np.ndarray:
        """What any row covers, as `[ranges, 2]`."""
        distinct = pd.unique(self.starts + 1j * self.ends)
        return union(distinct.real, distinct.imag)

    @property
    def has_no_gaps(self) -> bool:
        return len(self.starts) > 1 and len(self.covered) == 1


def times_of_rows(stamps: Stamps, log: EventLog, earlier: np.ndarray, reading: Reading, is_list: bool) -> RowTimes:
    """Returns how long each row holds, where it has one time.

    Args:
        earlier: The last times of a regular table that these rows continue.
        is_list: The cells show that there are rows only for when something is on, however evenly spaced.
    """
    wall, zone = stamps.wall, log.axis.timezone
    if stamps.period is not None:
        return RowTimes(wall, stamps.period_ends(), not is_list, wall)
    rows, times = pd.factorize(np.r_[wall, earlier], sort=True)
    rows, step = rows[: len(wall)], _step(np.round(np.diff(times), 3), _USUAL_STEPS, always_filled=DAY)
    looks_back = bool({"end", "ending", "ended"} & {*names.words_of(stamps.column.name)})  # "week ending"
    if not is_list and (months := _months(times)) is not None:
        starts, ends, is_regular = months[0][rows], months[1][rows], True
    elif step and (not is_list or step < HOUR):
        is_regular = not is_list
        if step % (7 * DAY) == 0 and not looks_back:
            looks_back = _weeks_look_back(times, stamps, log, reading)
        if looks_back and step != DAY:
            ends = times + (DAY if step > DAY else 0)
            starts, ends = np.maximum(ends - step, np.r_[-np.inf, ends[:-1]])[rows], ends[rows]
        else:
            starts, ends = wall, np.minimum(times + step, np.r_[times[1:], np.inf])[rows]
    else:
        (starts, ends), is_regular = _day_or_hour(stamps), False
    return RowTimes(_moved(starts, stamps.zone, zone), _moved(ends, stamps.zone, zone), is_regular, wall)


def _weeks_look_back(times: np.ndarray, stamps: Stamps, log: EventLog, reading: Reading) -> bool:
    """Whether each date is its week's last day. The weeks of a table of counts decide, and else the reader's rule."""
    if log.counts is not None and len(log.times):
        starts = to_local(log.times[:1000], log.axis.timezone)
        is_weekly, is_end = not ((starts - starts[0]) % (7 * DAY)).any(), log.axis.label == "end"
        if is_weekly and (times[0] + DAY * is_end - starts[0]) % (7 * DAY) == 0:
            return is_end
    own, parsed = Reading(), ParsedTimes(times, TimeAxis(True, None, "s"), "")
    parsed = to_period_starts(parsed, stamps.freq, ReadingOptions(), own, stamps.column.name)
    advice = " If it is not, give 'start' and 'end' columns, or name the column 'week ending'."
    reading.warnings += [message.partition(" If it is")[0] + advice for message in own.warnings]
    return parsed.axis.label == "end"


def times_of_ranges(first: Stamps, last: Stamps, zone: str | None, reading: Reading, on_one_day: bool) -> RowTimes:
    """`on_one_day`: the range is two times of day beside one date."""
    is_open = np.isnan(last.wall)
    ends = np.where(is_open, first.wall, last.wall)
    is_whole_day = (ends % DAY == 0) & (first.wall % DAY == 0)
    if not is_whole_day.all() and (bare := last.lack_a_clock()) is not None:
        is_whole_day = bare
    ends = ends + DAY * is_whole_day if last.period is None else np.where(is_open, ends, last.period_ends())
    ends = _moved(ends, last.zone, zone)
    starts = _moved(first.wall, first.zone, zone)
    if on_one_day:
        ends = ends + DAY * (ends < starts)
    if (backwards := ~is_open & ((ends < starts) | ((ends == starts) & is_whole_day))).any():
        raise InputError(f"The range that starts at {first.column.example(backwards)} ends before it starts.")
    if is_open.any():
        reading.warn(
            f"{last.column.name!r} is empty at {last.column.first_place(is_open)}. Such a row holds for "
            "its first day or hour alone. If it still holds, give it an end beyond the horizon."
        )
    if (lone := is_open | (ends == starts)).any():
        own_starts, own_ends = (_moved(edges, first.zone, zone) for edges in _day_or_hour(first))
        starts, ends = np.where(lone, own_starts, starts), np.where(lone, own_ends, ends)
    return RowTimes(starts, ends)


def _day_or_hour(stamps: Stamps) -> tuple[np.ndarray, np.ndarray]:
    wall = stamps.wall
    is_day = wall % DAY == 0
    if is_day.any() and not is_day.all():
        bare = stamps.lack_a_clock()
        # Among times of day, midnight is an hour like any other. Among days, it is a day.
        is_day = bare if bare is not None and bare.any() else is_day & (is_day.mean() >= 0.5)
    starts = np.floor(wall / HOUR) * HOUR
    return starts, starts + np.where(is_day, DAY, HOUR)


def _step(gaps: np.ndarray, usual: tuple[float, ...], always_filled: float = 0) -> float | None:
    """Returns the step that the gaps between a regular table's rows are made of, or None for a list.

    Rows less than `always_filled` apart may skip any share of their steps, as hours skip nights and weekends.
    """
    if len(gaps) + 1 < _FEWEST_ROWS or not gaps.all():
        return None
    lengths, counts = np.unique(gaps, return_counts=True)
    step = float(lengths[np.argmax(counts)])
    is_on_grid = counts[lengths % step == 0].sum() >= _LEAST_SHARE_ON_GRID * len(gaps)
    is_filled = step < always_filled or len(gaps) * step > _LEAST_FILL * gaps.sum()
    is_chance = step not in usual and len(gaps) + 1 < _FEWEST_ROWS_AT_AN_ODD_STEP
    return step if is_on_grid and is_filled and not is_chance and 2 * counts.max() >= len(gaps) else None


def _months(times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The starts and ends of rows that are whole calendar months apart."""
    months = times.astype("datetime64[s]").astype("datetime64[M]")
    if (step := _step(np.diff(months).astype(float), (1, 3, 12))) is None or np.diff(times).min() < 25 * DAY:
        return None

    def edge(later: float) -> np.ndarray:
        return (months + int(later)).astype("datetime64[s]").astype(float)

    into = times - edge(0)
    if (edge(1) - times <= (1 + _WEEKEND_SLIP) * DAY).all():
        return edge(1 - step), edge(1)
    if (into < (1 + _WEEKEND_SLIP) * DAY).all():
        return edge(0), edge(step)
    return (times, edge(step) + into) if (into == into[0]).all() else None
