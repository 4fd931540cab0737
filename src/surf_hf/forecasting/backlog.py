"""The cases that will be open at the end of each coming period: today's that are not done, and those still to come.

It is a queue. The count network forecasts the arrivals, and each case closes with a hazard that depends on its age and
on the calendar. People also work harder when a backlog grows, so that is blended with a forecast of the backlog itself.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from surf_hf.clock.local_time import DAY, to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.caching import kept
from surf_hf.forecasting.count.groups import expected_counts
from surf_hf.forecasting.endings import NoEndingsWarning, any_seen_to_end, have_closed, have_ended
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.quantile_columns import checked_levels, count_quantiles, quantile_columns
from surf_hf.reading import EventLog, read_rows

MIN_CLOSED = 3
CLOSED_BY_TYPE = 0.8  # of the ids that have ended. Below this, the horizon network says which have
MAX_CASES = 20_000  # of the open ones and of the closed; more are thinned evenly
NUM_CELLS, NUM_PAST_CELLS = 400, 8000  # in which the future is stepped through, and the past is summed
AGE_BINS = 40
AT_ONCE = 1 / 12  # in days: the first bin of age, unless the cells are shorter
HALF_LIVES = (112, 28)  # in days: the hazard is shrunk from the whole log's towards each more recent one's in turn
PRIOR_CLOSINGS = 5.0
CLOSING_ERROR = 0.2  # the relative error of the hazard, which all cases share
ARRIVAL_ERROR = 0.85  # of the arrivals' error, what stays in the backlog, as a busy spell also brings more closings
RECENT_DAYS = 180  # whose changes say how well "no change" does
AGREEMENT = 3.0  # in variances. Like the other weights of the blend, it was chosen on the pretraining logs


@dataclass(frozen=True)
class Cases:
    """The ids that had begun before the origin. `closed` is infinite for one that is still open."""

    rows: np.ndarray
    opened: np.ndarray
    closed: np.ndarray

    @staticmethod
    @kept
    def of(snapshot: Snapshot) -> Cases:
        origin = arrivals_of(snapshot).counts.until
        last = origin if snapshot.origin is None else np.nextafter(origin, -np.inf)
        before = replace(snapshot, origin=float(last), given_context=None, earlier=None)
        past, rows, is_done = before.past, before.past_rows, have_closed(before.past)
        if past.closing_type is None:
            has_ended = have_ended(past, before.past_nows)
            if is_done.sum() < CLOSED_BY_TYPE * has_ended.sum():
                if (horizons := Horizons.of(Histories(before, before, rows, before.calendar))) is not None:
                    active = horizons.histories.in_batches(lambda some: horizons.predict(some).active)
                    has_ended = np.concatenate(active) < 0.5
                is_done |= has_ended
            if is_done.sum() >= MIN_CLOSED and not any_seen_to_end(past, before.past_nows):
                warnings.warn(
                    "Hardly any id was seen to end, so the backlog is doubtful.", NoEndingsWarning, stacklevel=2
                )
        return Cases(rows, past.first_times, np.where(is_done, past.last_times, np.inf))

    def open_at(self, times: np.ndarray) -> np.ndarray:
        """Returns how many were open just before each of these past times."""
        return np.searchsorted(np.sort(self.opened), times) - np.searchsorted(np.sort(self.closed), times)


@kept
def arrivals_of(snapshot: Snapshot) -> Snapshot:
    """Returns the snapshot of each id's first event."""
    log = snapshot.log
    if log.counts is not None or len(log) < 2 or not snapshot.shares_clock or isinstance(snapshot.origin, str):
        raise InputError(
            "This needs a log of cases on one clock, each with its own id. If a row holds a case's times, name them "
            "with step_columns, such as ['created', 'closed']."
        )
    firsts = log.offsets[:-1][log.lengths > 0]
    return _stream(snapshot, **log.columns_at(firsts[np.argsort(log.times[firsts], kind="stable")]) | {"values": None})


@kept
def _closings_of(snapshot: Snapshot) -> Snapshot:
    times = np.sort((closed := Cases.of(snapshot).closed)[np.isfinite(closed)])
    return _stream(snapshot, times=times, codes=np.zeros(len(times), int))


def _stream(snapshot: Snapshot, **columns: Any) -> Snapshot:
    """Returns the snapshot of some of a log's events as one stream, which was watched as long as the log."""
    log = snapshot.log
    reading = replace(log.reading, id_column=None, step_columns=[])
    stream = EventLog(**columns, offsets=np.array([0, len(columns["times"])]), labels=log.labels, ids=["all"])
    stream = replace(stream, axis=log.axis, reading=reading, ends=np.array([snapshot.counts.until]))
    return Snapshot(snapshot.model, stream, snapshot.calendar, origin=snapshot.origin)


def backlog_table(snapshot: Snapshot, edges: np.ndarray, arrived: np.ndarray, quantiles: ArrayLike) -> pd.DataFrame:
    """Returns the table of `predict_backlog` for the periods between `edges`.

    `arrived` has the standard deviation of the number of arrivals by the end of each.
    """
    cases, levels, now = Cases.of(snapshot), checked_levels(quantiles), arrivals_of(snapshot).counts.until
    if np.isfinite(cases.closed).sum() < MIN_CLOSED:
        steps = snapshot.log.reading.step_candidates
        advice = f" A row seems to hold a case's times: pass step_columns={steps!r}." if steps else ""
        raise InputError(f"Too few cases of the log have closed to tell how long the others will take.{advice}")
    cells = np.union1d(np.linspace(now, edges[-1], NUM_CELLS + 1), edges)
    arrivals = expected_counts(snapshot.model.with_count_network(), arrivals_of(snapshot).counts, cells)
    old, old_variance, new = _queue(snapshot, cases, cells, arrivals, np.searchsorted(cells, edges))
    come = np.r_[0, arrivals.cumsum()][np.searchsorted(cells, edges)]
    means, entered = old + new, np.isinf(cases.closed).sum() + come
    staying = new / np.maximum(come, 1e-9)
    variances = old_variance + new * (1 - staying) + (ARRIVAL_ERROR * staying * np.r_[0, arrived]) ** 2
    variances += (CLOSING_ERROR * (entered - means) * means / np.maximum(entered, 1e-9)) ** 2
    if snapshot.log.axis.is_datetime and now - cases.opened.min() >= 14 * DAY:
        levelled, errors = _from_its_own_past(snapshot, cases, now, edges)
        # Each counts by its precision, unless they are so far apart that the past is no guide, as after a rush.
        agreement = np.exp(-((levelled - means) ** 2) / (AGREEMENT * (errors + variances)))
        means = means + agreement * 2 * variances / (errors + 2 * variances) * (levelled - means)
        variances *= 0.75 * np.minimum(errors / np.maximum(variances, 1e-9), 4) ** (0.4 * agreement)
    closed = np.maximum.accumulate(np.clip(entered - means, 0, entered))
    means, variances = (entered - closed)[1:], variances[1:]
    # Far from zero a backlog is as likely to fall as to rise. Near it, it is skewed like any count.
    normal = (means[:, None] + np.sqrt(variances)[:, None] * ndtri(levels)).round().clip(0).astype(np.int64)
    found = np.where((means**2 > 9 * variances)[:, None], normal, count_quantiles(means, variances, levels))
    table = {"time": snapshot.log.axis.to_instants(edges[:-1]), "open_mean": means}
    flows = {"opened_mean": np.diff(come), "closed_mean": np.diff(closed)}
    return pd.DataFrame(table | quantile_columns("open", levels, found) | flows)


def _queue(
    snapshot: Snapshot, cases: Cases, cells: np.ndarray, arrivals: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns, at these `places` among the cells' edges, today's cases that are left, their variance, and new ones."""
    now, is_done = cells[0], np.isfinite(cases.closed)
    counts = _closings_of(snapshot).counts

    def pace(edges: np.ndarray) -> np.ndarray:
        """Returns how fast cases close between these edges, against the usual."""
        return counts.exposures(counts.rates.clock, edges) / np.diff(edges)

    # A rounded time is anywhere in its tick.
    shifts = np.random.default_rng(0).random((2, len(is_done))) * snapshot.counts.tick
    shifts = np.where(cases.opened == cases.closed, np.sort(shifts, 0), shifts)
    opened, closed = np.minimum(cases.opened + shifts[0], now), np.minimum(cases.closed + shifts[1], now)
    past = np.linspace(opened.min(), now, NUM_PAST_CELLS + 1)
    day = DAY if snapshot.log.axis.is_datetime else (now - past[0]) / 365
    ages, hazards = _cumulative_hazard(
        opened, closed, is_done, past, pace(past), day, min(AT_ONCE * day, np.diff(cells).max())
    )

    def survivals(starts: np.ndarray) -> np.ndarray:
        aged = cells - starts[:, None]
        at_once, all_told = (np.diff(np.interp(each, ages, hazards)) for each in (np.minimum(aged, ages[1]), aged))
        spent = (at_once + (all_told - at_once) * pace(cells)).cumsum(1)
        return np.exp(-np.pad(spent, ((0, 0), (1, 0)))[:, places])

    waiting, middles = np.sort(opened[~is_done]), (cells[1:] + cells[:-1]) / 2
    some = waiting[:: max(len(waiting) * len(cells) // (MAX_CASES * NUM_CELLS), 1)]
    old, weight = survivals(some), len(waiting) / max(len(some), 1)
    new = arrivals @ (survivals(middles) * (middles[:, None] < cells[places]))
    return weight * old.sum(0), weight * (old * (1 - old)).sum(0), new


def _cumulative_hazard(
    opened: np.ndarray,
    ends: np.ndarray,
    is_done: np.ndarray,
    past: np.ndarray,
    pace: np.ndarray,
    day: float,
    first: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns ages, and the hazard of closing by each: a piecewise exponential model that favours recent closings."""
    opened, ends, is_done = (each[:: max(len(opened) // MAX_CASES, 1)] for each in (opened, ends, is_done))
    now, lengths = past[-1], (ends - opened)[is_done]
    usual = np.quantile(np.r_[lengths, day], np.linspace(0, 1, AGE_BINS + 1)[1:])
    ages = np.unique(np.r_[usual, day * 2.0 ** np.arange(-3, 13, 0.5)])
    ages = np.r_[0, first, ages[(ages > 2 * first) & (ages <= (ends - opened).max())], 1e5 * day]
    bins, reached = np.searchsorted(ages, lengths, "right") - 1, np.minimum(opened[:, None] + ages, ends[:, None])

    def tally(half_life: float) -> tuple[np.ndarray, np.ndarray]:
        weighted = np.r_[0, (pace * np.diff(past) * 0.5 ** ((now - past[1:]) / half_life)).cumsum()]
        closings = np.bincount(bins, 0.5 ** ((now - ends[is_done]) / half_life), len(ages) - 1)
        return closings, np.diff(np.interp(reached, past, weighted)).sum(0)

    def nearby(by_age: np.ndarray) -> np.ndarray:
        return 5 * gaussian_filter1d(by_age, 2)

    closings, exposure = tally(np.inf)
    hazards = (closings + 1) / (
        exposure + (nearby(exposure) + 5 * usual[AGE_BINS // 2] + 1e-9) / (nearby(closings) + 0.5)
    )
    for half_life in HALF_LIVES:
        closings, exposure = tally(half_life * day)
        hazards = hazards * (nearby(closings) + PRIOR_CLOSINGS) / (nearby(exposure * hazards) + PRIOR_CLOSINGS)
        hazards = hazards * (closings + PRIOR_CLOSINGS) / (exposure * hazards + PRIOR_CLOSINGS)
    # Many cases close as they open, which is a share of the cases and not a rate in time.
    weights = 0.5 ** ((now - opened) / (HALF_LIVES[-1] * day)) + 1e-3
    hazards[0] = -np.log1p(-(weights @ (is_done & (ends - opened < first))) / (weights.sum() + 0.5)) / first
    return ages, np.r_[0, (hazards * np.diff(ages)).cumsum()]


def _from_its_own_past(
    snapshot: Snapshot, cases: Cases, now: float, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean of "no change" and of the count network's forecast of the daily backlog, at each edge.

    With it comes the mean squared error that "no change" has lately had so far ahead.
    """

    def forecast() -> tuple[Snapshot, np.ndarray]:
        days = np.arange(-min((now - cases.opened.min()) // DAY, 1461), 1)
        series = cases.open_at(midnight + DAY * days)
        frame = pd.DataFrame({"time": pd.to_datetime((today + days - 1) * DAY, unit="s"), "count": series})
        log = read_rows(frame, count_column="count")
        return Snapshot(snapshot.model, log, origin=float(today * DAY), missing="zero"), series

    today, since = divmod(float(to_local(np.array([now]), snapshot.log.axis.timezone)[0]), DAY)
    midnight = now - since
    table, series = forecast()
    days, recent = np.arange(np.ceil((edges[-1] - midnight) / DAY) + 1), series[-RECENT_DAYS:].astype(float)
    means = np.r_[series[-1], expected_counts(snapshot.model.with_count_network(), table.counts, (today + days) * DAY)]
    changes = np.asarray(np.interp(np.r_[now, edges], midnight + DAY * days, means))
    lags = np.arange(1, len(recent) // 2 + 1)
    errors = [np.mean((recent[lag:] - recent[:-lag]) ** 2) + 0.1 for lag in lags]
    return np.isinf(cases.closed).sum() + (changes[1:] - changes[0]) / 2, np.interp((edges - now) / DAY, lags, errors)
