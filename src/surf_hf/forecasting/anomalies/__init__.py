"""Dips and surges of a whole log, and the silences and bursts of its ids."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.forecasting.anomalies.gaps import GapSearch
from surf_hf.forecasting.anomalies.marks import comes_every_year, holiday_of
from surf_hf.forecasting.anomalies.shifts import KINDS, Shift, ShiftSearch
from surf_hf.forecasting.anomalies.volumes import Volume, parts_of
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.forecasting.histories import Histories
from surf_hf.formatting import about, duration_text, label_text, number_text, time_writer
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

MAX_DEFAULT_THRESHOLD = 0.01
SHIFTS_SHARE = 0.4  # of the one false alarm that is allowed, for dips and surges. The ids have the rest
NUMBERS = ["start", "end", "events", "expected_events", "probability", "expected_by_chance"]


@passes_on(Forecaster.prepare)
def find_anomalies(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    threshold: float | None = None,
    ids: Iterable[Any] | None = None,
    show_progress: bool = False,
    **options: Unpack[PrepareKeywords],
) -> pd.DataFrame:
    """Returns a row for each dip or surge of the whole log or a common type, then for each id's silence or burst.

    Within both parts the largest loss is first, and surges follow. `excess` is what came less what was due. A finding
    that falls on a `holiday`, or is `yearly`, goes last. `probability` is the chance of a stretch at least as extreme,
    and `expected_by_chance` how many of that kind a healthy log like this would hold. `attrs` has each kind's `tests`
    and `thresholds`, and the rows `expected_by_chance` in all.

    Args:
        source: A log, or a prepared `Forecaster`, which may also be given alone in place of the model.
        threshold: The largest probability to report. By default each kind has its own, such that about one row in
            all is expected by chance.
        ids: Report only on these, and not on the whole log. The other arguments are as in `predict_df`, and a dip or
            a silence may last up to `now`.
    """
    forecaster = Forecaster.prepare(model, source, **options)
    return forecaster.to_frame(
        anomalies_of(forecaster, threshold=threshold, ids=ids, show_progress=show_progress).table
    )


@dataclass(frozen=True)
class Anomalies:
    """`find_anomalies`'s table, with what it takes to draw it."""

    table: pd.DataFrame
    shifts: list[Shift]  # those of its first rows
    volumes: list[Volume]  # that were searched, with the whole log's first
    histories: Histories


def anomalies_of(
    forecaster: Forecaster, *, threshold: float | None = None, ids: Any = None, show_progress: bool = False
) -> Anomalies:
    """Returns the findings of `find_anomalies`, for the commands and plots that show more than its table."""
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 < threshold <= 1):
        raise InputError(f"`threshold` must be a probability above 0 and at most 1, not {threshold!r}.")
    log, model = forecaster.log, forecaster.model.with_count_network()
    if log.counts is not None and not (log.counts > 0).any():
        raise InputError("There is nothing to judge: every count is 0 or blank.")
    histories = forecaster.histories(ids)
    gaps = GapSearch.of(histories, show_progress=show_progress) if log.counts is None else None
    past = _counted_past(forecaster, histories)
    search = ShiftSearch(_volumes(past, histories))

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

    shifts = search.shifts(model, limits[KINDS[1]]) if search.tests else []
    of_ids = []
    for kind in of_gaps:
        assert gaps is not None
        rows, limits[kind] = gaps.found(kind, limits[kind], shifts, past, is_asked=threshold is not None)
        of_ids.append(rows)
    found, sizes = _rows_of_shifts(shifts, search.tests)
    found = _ranked(found, sizes, past)
    shifts, names = [shifts[place] for place in found.index], pd.Index(found.id, dtype=object)
    if of_ids := [each for each in of_ids if len(each)]:
        own = pd.concat(of_ids, ignore_index=True).assign(type=None, yearly=False)
        own = _ranked(own, own.events - own.expected_events, past)
        names = histories.ids[own.row.to_numpy()]
        names, found = pd.Index([*found.id, *names], dtype=object) if shifts else names, pd.concat([found, own])
    table = _table(found.reset_index(drop=True), names, forecaster)
    table.attrs = {"tests": tests, "thresholds": limits, "expected_by_chance": by_chance}
    return Anomalies(table, shifts, list(search.screens), histories)


def _counted_past(forecaster: Forecaster, histories: Histories) -> CountedPast | None:
    """None if the ids share no clock, or there is no time to count over."""
    snapshot, times = forecaster.snapshot, histories.snapshot.past.times
    if not histories.snapshot.shares_clock or not len(times) or not np.ptp(times):
        return None
    past = (replace(snapshot, origin=None) if isinstance(snapshot.origin, str) else snapshot).counts
    if not forecaster.is_quiet:
        past.warn_of_holes()
    return past


def _volumes(past: CountedPast | None, histories: Histories) -> list[Volume]:
    """Returns the counts to search. A table of counts has no gaps to judge, so its ids are searched as types are."""
    if past is None or (whole := Volume.of(past)) is None:
        return []
    is_table = past.events.counts is not None
    if len(histories) < len(histories.snapshot.rows):
        return parts_of(past, "id", histories.ids) if is_table else []
    return [whole, *parts_of(past, "type"), *(parts_of(past, "id") if is_table else [])]


def _rows_of_shifts(shifts: list[Shift], tests: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Returns a row for each, and the excess by which to rank it. A part stays behind the whole that it is part of."""
    rows = [(*s.span, s.events, s.expected.sum(), s.probability, s.probability * tests) for s in shifts]
    found = pd.DataFrame(rows, columns=NUMBERS, dtype=float).assign(
        kind=[shift.kind for shift in shifts],
        id=pd.Series([shift.volume.id for shift in shifts], dtype=object),
        type=pd.Series([shift.volume.type for shift in shifts], dtype=object),
        yearly=np.array([comes_every_year(shift) for shift in shifts], bool),
    )
    sizes = (found.events - found.expected_events).to_numpy(copy=True)
    is_part = found[["id", "type"]].notna().any(axis=1)
    for whole in found[~is_part].itertuples():
        within = is_part & (found.kind == whole.kind) & (found.start < whole.end) & (found.end > whole.start)
        most = 0.999 * abs(sizes[whole.Index])
        sizes[within] = sizes[within].clip(-most, most)
    return found, sizes


def _ranked(found: pd.DataFrame, excess: Any, past: CountedPast | None) -> pd.DataFrame:
    """Adds each row's holiday, and sorts: losses before gains, the largest first, and marked rows last."""
    holidays = [past and holiday_of(past, start, end) for start, end in zip(found.start, found.end, strict=True)]
    found = found.assign(holiday=pd.Series(holidays, found.index, object))
    is_marked = found.holiday.notna() | found.yearly
    return found.iloc[np.lexsort((found.end, found.start, found.probability, -np.abs(excess), excess > 0, is_marked))]


def _table(found: pd.DataFrame, ids: pd.Index, forecaster: Forecaster) -> pd.DataFrame:
    axis, starts, ends = forecaster.axis, found.start.to_numpy(), found.end.to_numpy()
    columns = {
        "id": pd.Series(ids, dtype=ids.dtype),
        "kind": found.kind.astype(str),
        "start": axis.to_instants(starts),
        "end": axis.to_instants(ends),
        "duration": axis.to_durations(ends - starts),
        "events": found.events if (found.events % 1).any() else found.events.astype(np.int64),
        **found[[*NUMBERS[3:], "type"]],
        "excess": found.events - found.expected_events,
    }
    return pd.DataFrame(columns).join(found[["holiday", "yearly"]])


def mark_text(row: pd.Series) -> str:
    """Returns why a finding may need no action, such as "It falls on Christmas and comes every year.", or ""."""
    marks = [f"falls on {label_text(row['holiday'])}"] if pd.notna(row["holiday"]) else []
    marks += ["comes every year"] * bool(row["yearly"])
    return f"It {' and '.join(marks)}." if marks else ""


def finding_sentence(row: pd.Series, unit: str | None, *, is_ongoing: bool, whose: str = "", came: str = "") -> str:
    """Returns a row of `find_anomalies` in words. `whose` and `came` replace such as "all events" and "3 events"."""
    start, end, write = row["start"], row["end"], time_writer([row["start"], row["end"]], row["duration"])
    if is_ongoing:
        when = f"since {write(start)}, and still going on"
    elif isinstance(start, pd.Timestamp) and start == start.normalize() and end == end.normalize():
        last = (end - pd.Timedelta("1us")).normalize()
        when = f"on {write(start)}" if last == start else f"from {write(start)} through {write(last)}"
    else:
        when = f"from {write(start)} to {write(end)}"
    own = row["id"] if pd.notna(row["id"]) else f"type {row['type']}" if pd.notna(row["type"]) else "all events"
    came = came or f"{number_text(row['events']) if row['events'] else 'no'} event{'' if row['events'] == 1 else 's'}"
    return (
        f"{row['kind'].capitalize()} in {whose or label_text(own)} {when} ({duration_text(row['duration'], unit)}): "
        f"{came} against {about(row['expected_events'])} due, so {about(abs(row['excess']))} "
        f"{'lost' if row['excess'] < 0 else 'more'}. {mark_text(row)}"
    ).strip()
