"""Silences and bursts that the model finds unlikely."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.residuals import Residuals
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.signatures import passes_on

BURST_SIZES = (3, 6, 12, 24, 48)
MAX_DEFAULT_THRESHOLD = 0.01
MIN_CLOSINGS, CLOSING_SHARE = 5, 0.8  # ids that stopped at a type, and their share of its events
SILENCE, ONGOING, BURST = "silence", "ongoing silence", "burst"


@passes_on(ReadingOptions)
def find_anomalies(
    model: SurFPreTrainedModel,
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
    """One row for each unusual silence or burst of a log, least likely first.

    `probability` is the chance of a stretch at least as extreme, and `expected_by_chance` how many of that kind a
    log of this size would hold if the model were right. `attrs` has each kind's `tests` and `thresholds`, and the
    rows `expected_by_chance` in all.

    Args:
        threshold: The largest probability to report. By default each kind has its own, such that about one row in
            all is expected by chance.
        now: The end of the record, up to which an id may have an ongoing silence. It and the other arguments are
            as in `predict_df`.
    """
    days = CalendarOptions(calendar, holidays, closed, drivers)
    cutoff = CheckedLog.read(model, source, context, days, **reading).cutoff(now, ids)
    return anomalies_of(cutoff, threshold, show_progress=show_progress)


def anomalies_of(cutoff: LogCutoff, threshold: float | None, *, show_progress: bool = False) -> pd.DataFrame:
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 < threshold <= 1):
        raise InputError(f"`threshold` must be a probability above 0 and at most 1, not {threshold!r}.")
    residuals = Residuals.of(cutoff, show_progress=show_progress)
    # A rounded gap counts as its shortest wait, so that a coarse clock raises no false alarm.
    silences = _stretches(np.arange(len(residuals)), 1, residuals.low, np.exp(-residuals.low))
    tested = {
        SILENCE: silences[~residuals.ongoing],
        ONGOING: silences[residuals.ongoing & ~_are_closed(cutoff)[residuals.rows]],
        BURST: pd.concat([_bursts(residuals, size) for size in BURST_SIZES]),
    }
    tests = {kind: len(stretches) for kind, stretches in tested.items() if len(stretches)}
    if not tests:
        raise InputError("The log is too short to tell what is usual. Supply more events, or `context`.")
    limits = {kind: threshold or min(MAX_DEFAULT_THRESHOLD, 1 / len(tests) / count) for kind, count in tests.items()}
    found = pd.concat(
        _without_overlaps(tested[kind][tested[kind].probability <= limit], len(residuals)).assign(kind=kind)
        for kind, limit in limits.items()
    )
    found = found.sort_values(["probability", "first"], ignore_index=True)

    first, gaps, axis = found["first"].to_numpy(), found.gaps.to_numpy(), cutoff.axis
    starts, ends = residuals.starts[first], residuals.ends[first + gaps - 1]
    table = pd.DataFrame(
        {
            "id": cutoff.ids[residuals.rows[first]],
            "kind": found.kind,
            "start": axis.to_instants(starts),
            "end": axis.to_instants(ends),
            "duration": axis.to_durations(ends - starts),
            "events": np.where(found.kind == BURST, gaps, 0),
            "expected_events": found.expected,
            "probability": found.probability,
            "expected_by_chance": found.probability * found.kind.map(tests).astype(float),
        }
    )
    table.attrs = {
        "tests": tests,
        "thresholds": limits,
        "expected_by_chance": sum(limits[kind] * tests[kind] for kind in tests),
    }
    return table


def _are_closed(cutoff: LogCutoff) -> np.ndarray:
    """Whether each id stopped at a type that is seldom followed, as a ticket does at "closed"."""
    past, closed = cutoff.past, np.zeros(len(cutoff.past), bool)
    if len(past.labels) > 1:
        has_events = np.diff(past.offsets) > 0
        lasts = past.codes[past.offsets[1:][has_events] - 1]
        endings, events = (np.bincount(codes, minlength=len(past.labels)) for codes in (lasts, past.codes))
        closed[has_events] = (endings >= np.maximum(MIN_CLOSINGS, CLOSING_SHARE * events))[lasts]
    return closed[cutoff.chosen]


def _stretches(first: np.ndarray, gaps: int, expected: np.ndarray, probability: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"first": first, "gaps": gaps, "expected": expected, "probability": probability})


def _bursts(residuals: Residuals, size: int) -> pd.DataFrame:
    """Every run of `size` gaps. Their residuals add up to a Gamma(size) variable, whose lower tail is the test."""
    first = np.arange(max(len(residuals) - size + 1, 0))
    last = first + size - 1
    first = first[(residuals.rows[first] == residuals.rows[last]) & ~residuals.ongoing[last]]
    totals = np.r_[0, residuals.typical.cumsum()]
    expected = totals[first + size] - totals[first]
    return _stretches(first, size, expected, special.gammainc(size, expected))


def _without_overlaps(stretches: pd.DataFrame, num_gaps: int) -> pd.DataFrame:
    """Of those that share a gap, the least likely."""
    stretches = stretches.sort_values("probability", kind="stable")
    taken, kept = np.zeros(num_gaps, bool), []
    for place, (first, gaps) in enumerate(zip(stretches["first"], stretches.gaps, strict=True)):
        if not taken[first : first + gaps].any():
            taken[first : first + gaps] = True
            kept.append(place)
    return stretches.iloc[kept]
