"""For how long each row of a table of drivers holds: one step, its day or hour, or its range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.drivers.moments import DAY, HOUR, Moments, moved
from surf_hf.reading.report import Reading

# A few dates are evenly spaced by chance, though seldom by a week or a month.
_FEWEST_ROWS, _FEWEST_ROWS_AT_AN_ODD_STEP = 3, 5
_USUAL_STEPS = (60, 300, 600, 900, 1800, HOUR, DAY, 7 * DAY)
_LEAST_SHARE_OF_STEPS = 0.5  # of the gaps between a regular table's rows, those that are one step
_LEAST_SHARE_ON_GRID = 0.9  # and those that are whole steps
_LEAST_FILL = 0.5  # with fewer of its days, weeks or months than this, a table is a list
_WEEKEND_SLIP = 3  # days between a month's edge and its first or last working day


@dataclass(frozen=True)
class Spans:
    """[start, end) of each row, on the log's wall clock."""

    starts: np.ndarray
    ends: np.ndarray
    is_regular: bool = False
    stamps: np.ndarray | None = None  # the rows' own times, unless they are ranges


def spans_of_times(moments: Moments, zone: str | None, lists_occasions: bool) -> Spans:
    """`lists_occasions`: the cells show that there are rows only for when something is on, however evenly spaced."""
    wall = moments.wall
    is_sorted = (wall[1:] > wall[:-1]).all()
    times, rows = (wall, slice(None)) if is_sorted else np.unique(wall, return_inverse=True)
    looks_back = bool({"end", "ending", "ended"} & {*names.words_of(moments.column.name)})  # "week ending"
    step = _step(times)
    if not lists_occasions and (months := _months(times)) is not None:
        starts, ends, is_regular = months[0][rows], months[1][rows], True
    elif step and (not lists_occasions or step < HOUR):
        is_regular = not lists_occasions
        if looks_back and step != DAY:
            ends = times + (DAY if step > DAY else 0)
            starts, ends = np.maximum(ends - step, np.r_[-np.inf, ends[:-1]])[rows], ends[rows]
        else:
            starts, ends = wall, np.minimum(times + step, np.r_[times[1:], np.inf])[rows]
    else:
        (starts, ends), is_regular = _day_or_hour(moments), False
    return Spans(moved(starts, moments.zone, zone), moved(ends, moments.zone, zone), is_regular, wall)


def spans_of_ranges(first: Moments, last: Moments, zone: str | None, reading: Reading, on_one_day: bool) -> Spans:
    """`on_one_day`: the range is two times of day beside one date."""
    is_open = np.isnan(last.wall)
    ends = np.where(is_open, first.wall, last.wall)
    is_whole_day = (ends % DAY == 0) & (first.wall % DAY == 0)
    if not is_whole_day.all() and (bare := last.lack_a_clock()) is not None:
        is_whole_day = bare
    ends = moved(ends + DAY * is_whole_day, last.zone, zone)
    starts = moved(first.wall, first.zone, zone)
    if on_one_day:
        ends = ends + DAY * (ends < starts)
    if (backwards := ~is_open & ((ends < starts) | ((ends == starts) & is_whole_day))).any():
        row = int(np.argmax(backwards))
        raise InputError(f"The range that starts at {first.column.quote(row)} ends before it starts.")
    if is_open.any():
        reading.warnings.append(
            f"{last.column.name!r} is empty at {last.column.place(int(np.argmax(is_open)))}. Such a row holds for "
            "its first day or hour alone. If it still holds, give it an end beyond the horizon."
        )
    if (lone := is_open | (ends == starts)).any():
        own_starts, own_ends = (moved(edges, first.zone, zone) for edges in _day_or_hour(first))
        starts, ends = np.where(lone, own_starts, starts), np.where(lone, own_ends, ends)
    return Spans(starts, ends)


def _day_or_hour(moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    wall = moments.wall
    is_day = wall % DAY == 0
    if is_day.any() and not is_day.all():
        bare = moments.lack_a_clock()
        # Among times of day, midnight is an hour like any other. Among days, it is a day.
        is_day = bare if bare is not None and bare.any() else is_day & (is_day.mean() >= 0.5)
    starts = np.floor(wall / HOUR) * HOUR
    return starts, starts + np.where(is_day, DAY, HOUR)


def _commonest_gap(gaps: np.ndarray) -> float | None:
    """The step that the gaps between rows are made of, if there is one."""
    if (gaps == gaps[0]).all():
        return float(gaps[0])
    lengths, counts = np.unique(gaps, return_counts=True)
    step = lengths[np.argmax(counts)]
    is_on_grid = counts[lengths % step == 0].sum() >= _LEAST_SHARE_ON_GRID * len(gaps)
    return float(step) if is_on_grid and counts.max() >= _LEAST_SHARE_OF_STEPS * len(gaps) else None


def _is_filled(gaps: np.ndarray, step: float) -> bool:
    return bool(len(gaps) * step > _LEAST_FILL * gaps.sum())


def _step(times: np.ndarray) -> float | None:
    gaps = np.round(np.diff(times), 3)
    if len(times) < _FEWEST_ROWS or not gaps.all() or (step := _commonest_gap(gaps)) is None:
        return None
    if step not in _USUAL_STEPS and len(times) < _FEWEST_ROWS_AT_AN_ODD_STEP:
        return None
    # Rows within a day may skip every night and weekend.
    return step if step < DAY or _is_filled(gaps, step) else None


def _months(times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The starts and ends of rows that are whole calendar months apart."""
    if len(times) < _FEWEST_ROWS or np.diff(times).min() < 25 * DAY:
        return None
    months = times.astype("datetime64[s]").astype("datetime64[M]")
    gaps = np.diff(months).astype(float)
    if not gaps.all() or (step := _commonest_gap(gaps)) is None or not _is_filled(gaps, step):
        return None
    if step not in (1, 3, 12) and len(times) < _FEWEST_ROWS_AT_AN_ODD_STEP:
        return None

    def edge(later: float) -> np.ndarray:
        return (months + int(later)).astype("datetime64[s]").astype(float)

    into = times - edge(0)
    if (edge(1) - times <= (1 + _WEEKEND_SLIP) * DAY).all():
        return edge(1 - step), edge(1)
    if (into < (1 + _WEEKEND_SLIP) * DAY).all():
        return edge(0), edge(step)
    return (times, edge(step) + into) if (into == into[0]).all() else None
