"""Dips and surges of a whole log, and the silences and bursts of its ids."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.anomalies.gaps import GapSearch
from surf_hf.forecasting.anomalies.shifts import KINDS, Shift, ShiftSearch
from surf_hf.forecasting.anomalies.volumes import Volume, is_enough
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.formatting import counted, duration_text, label_text, number_text, time_writer
from surf_hf.reading import EventLog
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

MAX_DEFAULT_THRESHOLD = 0.01
SHIFTS_SHARE = 0.4  # of the one false alarm that is allowed, for dips and surges. The ids have the rest


@passes_on(ReadingOptions)
def find_anomalies(
    model: SurFCheckpointModel,
    source: Any,
    *,
    threshold: float | None = None,
    now: Any = None,
    ids: Iterable[Any] | None = None,
    context: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    show_progress: bool = False,
    **reading: Unpack[ReadingKeywords],
) -> pd.DataFrame:
    """One row for each dip or surge of the whole log, then of a common type, then for each id's silence or burst.

    Within each of those, the least likely is first. `probability` is the chance of a stretch at least as extreme, and
    `expected_by_chance` how many of that kind a healthy log like this would hold. `attrs` has each kind's `tests` and
    `thresholds`, and the rows `expected_by_chance` in all.

    Args:
        threshold: The largest probability to report. By default each kind has its own, such that about one row in
            all is expected by chance.
        now: The end of the record, up to which a dip or a silence may last.
        ids: Report only on these, and not on the whole log. The other arguments are as in `predict_df`.
    """
    log, days = read_with_calendar(source, CalendarOptions(calendar, holidays, closed, drivers), reading, as_rows=True)
    asked: dict[str, Any] = {"threshold": threshold, "now": now, "ids": ids, "context": context}
    return anomalies_of(model, log, calendar=days, show_progress=show_progress, **asked, **reading).table


@dataclass(frozen=True)
class Anomalies:
    """`find_anomalies`'s table, with what it takes to draw it."""

    table: pd.DataFrame
    shifts: list[Shift]  # those of its first rows
    volumes: list[Volume]  # that were searched, with the whole log's first
    checked_log: CheckedLog
    cutoff: LogCutoff  # of a table of counts, each row is one event here


def anomalies_of(
    model: SurFCheckpointModel,
    log: EventLog,
    *,
    threshold: float | None = None,
    now: Any = None,
    ids: Iterable[Any] | None = None,
    context: Any = None,
    calendar: CalendarOptions = DEFAULT_CALENDAR,
    show_progress: bool = False,
    **reading: Any,
) -> Anomalies:
    """Of a log that has been read. `reading` is for a `context` that has not."""
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 < threshold <= 1):
        raise InputError(f"`threshold` must be a probability above 0 and at most 1, not {threshold!r}.")
    checked_log = CheckedLog.read(model, replace(log, counts=None), context, calendar, **reading)
    cutoff, counter = checked_log.cutoff(now, ids), model.with_count_network()
    gaps = GapSearch.of(cutoff, show_progress=show_progress) if log.counts is None else None
    past = _counted_past(counter, log, checked_log, cutoff)
    volumes = _volumes(past, cutoff, is_whole=len(cutoff) == len(cutoff.past))
    search = ShiftSearch(volumes)

    of_shifts = dict.fromkeys(KINDS.values(), search.tests) if search.tests else {}
    of_gaps = {} if gaps is None else {kind: len(stretches) for kind, stretches in gaps.tested.items()}
    if not (tests := of_shifts | of_gaps):
        raise InputError("The log is too short to tell what is usual. Supply more events, or `context`.")
    limits = {
        kind: threshold or min(MAX_DEFAULT_THRESHOLD, share / len(group) / count)
        for group, share in ((of_shifts, SHIFTS_SHARE), (of_gaps, 1 - SHIFTS_SHARE * bool(of_shifts)))
        for kind, count in group.items()
    }
    by_chance = sum(limits[kind] * tests[kind] for kind in tests)

    shifts = search.shifts(counter, limits[KINDS[1]]) if search.tests else []
    shifts.sort(key=lambda s: (not s.volume.is_whole, s.volume.id is not None, s.probability, s.span[0], s.events))
    of_ids = []
    for kind in of_gaps:
        assert gaps is not None
        rows, limits[kind] = gaps.found(kind, limits[kind], shifts, past, is_asked=threshold is not None)
        of_ids.append(rows)
    table = _table(shifts, search.tests, of_ids, cutoff)
    table.attrs = {"tests": tests, "thresholds": limits, "expected_by_chance": by_chance}
    return Anomalies(table, shifts, list(search.screens), checked_log, cutoff)


def _counted_past(
    model: SurFCheckpointModel, log: EventLog, checked_log: CheckedLog, cutoff: LogCutoff
) -> CountedPast | None:
    """None if the ids share no clock, or there is no time to count over."""
    times = cutoff.past.times
    if not checked_log.shares_clock or not len(times) or not np.ptp(times):
        return None
    now, calendar = float(cutoff.past_nows.max()), checked_log.calendar.parse(log, model.config.format)
    return CountedPast.of(log, calendar, now, inclusive=bool(now <= times.max()))


def _volumes(past: CountedPast | None, cutoff: LogCutoff, *, is_whole: bool) -> list[Volume]:
    """A table of counts has no gaps to judge, so its ids are searched as its types are."""
    if past is None or not is_enough(past):
        return []
    whole, is_table = Volume.of(past), past.events.counts is not None
    if not is_whole:
        return whole.parts("id", cutoff.rows) if is_table else []
    return [whole, *whole.parts("type"), *(whole.parts("id") if is_table else [])]


def _table(shifts: list[Shift], tests: int, of_ids: list[pd.DataFrame], cutoff: LogCutoff) -> pd.DataFrame:
    columns = ["kind", "start", "end", "events", "expected_events", "probability", "expected_by_chance"]
    rows = [(s.kind, *s.span, s.events, s.expected.sum(), s.probability, s.probability * tests) for s in shifts]
    ids = pd.Index([shift.volume.id for shift in shifts], dtype=object)
    if of_ids := [each for each in of_ids if len(each)]:
        own = pd.concat(of_ids).sort_values(["probability", "start", "end"])
        rows += own[columns].itertuples(index=False, name=None)
        names = cutoff.ids[own.row.to_numpy()]
        ids = pd.Index([*ids, *names], dtype=object) if shifts else names
    found = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[1:], float) | {"kind": str})
    axis = cutoff.axis
    starts, ends = found.start.to_numpy(), found.end.to_numpy()
    return pd.DataFrame(
        {
            "id": pd.Series(ids, dtype=ids.dtype),
            "kind": found.kind,
            "start": axis.to_instants(starts),
            "end": axis.to_instants(ends),
            "duration": axis.to_durations(ends - starts),
            "events": found.events.round().astype(np.int64),
            **found[columns[4:]],
            "type": pd.Series(
                [shift.volume.type for shift in shifts] + [None] * (len(found) - len(shifts)), dtype=object
            ),
        }
    )


TICK = pd.Timedelta("1us")


def owner_text(row: pd.Series) -> str:
    if pd.notna(row["id"]):
        return str(row["id"])
    return f"type {row['type']}" if pd.notna(row["type"]) else "all events"


def due_text(expected: float) -> str:
    return number_text(round(expected, 0 if expected > 10 else 1))


def shift_sentence(row: pd.Series, unit: str | None, *, is_ongoing: bool) -> str:
    """Of a dip or a surge."""
    start, end, ratio = row["start"], row["end"], row["events"] / max(row["expected_events"], 1e-9)
    write = time_writer([start, end], row["duration"])
    if is_ongoing:
        when = f"since {write(start)}, and still going on"
    elif isinstance(start, pd.Timestamp) and start == start.normalize() and end == end.normalize():
        last = (end - TICK).normalize()
        when = f"on {write(start)}" if last == start else f"from {write(start)} through {write(last)}"
    else:
        when = f"from {write(start)} to {write(end)}"
    size = (
        f", {1 - ratio:.0%} fewer" if 0.005 < ratio < 1 else f", {ratio:,.1f} times as many" if 1 < ratio < 100 else ""
    )
    came = counted(row["events"], "event") if row["events"] else "no events"
    return (
        f"{row['kind'].capitalize()} in {label_text(owner_text(row))} {when} "
        f"({duration_text(row['duration'], unit)}): {came} against {due_text(row['expected_events'])} due{size}."
    )
