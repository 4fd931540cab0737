"""The cases that will be open at the end of each coming period: today's that are not done, and those still to come.

It is a queue. The count network forecasts the arrivals, and each case closes with a hazard that depends on its age and
on the calendar. People also work harder when a backlog grows, so that is blended with a forecast of the backlog itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from surf_hf.caching import kept
from surf_hf.clock.local_time import DAY, to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.count.groups import expected_counts
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.endings import NoEndingsWarning, any_seen_to_end, have_closed, have_ended
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.quantile_columns import checked_levels, count_quantiles, quantile_columns
from surf_hf.reading import EventLog, read_rows
from surf_hf.reading.report import warn_user

MIN_CLOSED = 3
CLOSED_BY_TYPE = 0.8  # of the ids that have ended. Below this, the horizon network says which have
MAX_CASES = 20_000  # of the open ones and of the closed; more are thinned evenly
NUM_CELLS, NUM_PAST_CELLS = 400, 8000  # in which the future is stepped through, and the past is summed
AGE_BINS = 40
AT_ONCE = 1 / 12  # in days: the first bin of age, unless the cells are shorter
HALF_LIVES = (112, 28)  # in days: the hazard is shrunk from the whole log's towards each more recent one's in turn
PRIOR_CLOSINGS = 5.0
RECENT_DAYS = 180  # in which the errors of the queue and of "no change" are measured
CELLS_A_DAY = 6  # in that past
# These were chosen on the pretraining logs.
ARRIVAL_ERROR = 0.75  # of the arrivals' error, what stays in the backlog, as a busy spell also brings more closings
REVERSION = 0.3  # of the way to its recent median that a backlog goes, once it has forgotten where it was
AGREEMENT = 3.0  # in variances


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
                warn_user("Hardly any id was seen to end, so the backlog is doubtful.", NoEndingsWarning)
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


def backlog_table(snapshot: Snapshot, arrivals: CountForecast, quantiles: ArrayLike) -> pd.DataFrame:
    """Returns the table of `predict_backlog`, for the periods of a forecast of `arrivals` with its 80% intervals."""
    cases, levels, edges, now = Cases.of(snapshot), checked_levels(quantiles), arrivals.edges, arrivals.past.until
    if np.isfinite(cases.closed).sum() < MIN_CLOSED:
        steps = snapshot.log.reading.step_candidates
        advice = f" A row seems to hold a case's times: pass step_columns={steps!r}." if steps else ""
        raise InputError(f"Too few cases of the log have closed to tell how long the others will take.{advice}")
    cells = np.union1d(np.linspace(now, edges[-1], NUM_CELLS + 1), edges)
    coming = expected_counts(snapshot.model.with_count_network(), arrivals.past, cells)
    queue, places = Queue(snapshot, now, np.diff(cells).max()), np.searchsorted(cells, edges)
    (old, old_variances), new = queue.still_open(cells, places), queue.newly_open(cells, places, coming)
    come = np.r_[0, coming.cumsum()][places]
    means, entered, staying = old + new, np.isinf(cases.closed).sum() + come, new / np.maximum(come, 1e-9)
    spreads = np.r_[0, arrivals.table["cumulative_q90"] - arrivals.table["cumulative_q10"]] / (2 * ndtri(0.9))
    variances = (old_variances + new * (1 - staying)) * queue.dispersion(edges - now)
    variances += (ARRIVAL_ERROR * staying * spreads) ** 2
    if snapshot.log.axis.is_datetime and now - cases.opened.min() >= 14 * DAY:
        own, errors = _from_its_own_past(snapshot, cases, now, edges)
        # Each counts by its precision, until they have been so far apart that the past is no guide, as after a rush.
        agreement = np.minimum.accumulate(np.exp(-((own - means) ** 2) / (AGREEMENT * (errors + variances))))
        means = means + agreement * 2 * variances / (errors + 2 * variances) * (own - means)
    closed = np.maximum.accumulate(np.clip(entered - means, 0, entered))
    means, variances = (entered - closed)[1:], variances[1:]
    # Far from zero a backlog is as likely to fall as to rise. Near it, it is skewed like any count.
    normal = (means[:, None] + np.sqrt(variances)[:, None] * ndtri(levels)).round().clip(0).astype(np.int64)
    found = np.where((means**2 > 9 * variances)[:, None], normal, count_quantiles(means, variances, levels))
    table = {"time": snapshot.log.axis.to_instants(edges[:-1]), "open_mean": means}
    flows = {"opened_mean": np.diff(come), "closed_mean": np.diff(closed)}
    return pd.DataFrame(table | quantile_columns("open", levels, found) | flows)


class Queue:
    """How a log's cases close: a piecewise exponential hazard by age, times the calendar's pace of closings."""

    def __init__(self, snapshot: Snapshot, now: float, longest_cell: float) -> None:
        cases, self.now, self.closings = Cases.of(snapshot), now, _closings_of(snapshot).counts
        # A rounded time is anywhere in its tick.
        shifts = np.random.default_rng(0).random((2, len(cases.rows))) * snapshot.counts.tick
        shifts = np.where(cases.opened == cases.closed, np.sort(shifts, 0), shifts)
        self.opened, self.ends = np.minimum(np.stack([cases.opened, cases.closed]) + shifts, now)
        self.is_done, self.span = np.isfinite(cases.closed), now - self.opened.min()
        self.day = DAY if snapshot.log.axis.is_datetime else self.span / 365
        self.ages, self.hazards = self._fit(min(AT_ONCE * self.day, longest_cell))

    def still_open(self, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the mean and the variance of today's cases that are left at these `places` among the cells' edges."""
        waiting = np.sort(self.opened[~self.is_done])
        some = waiting[:: max(len(waiting) * len(cells) // (MAX_CASES * NUM_CELLS), 1)]
        chances, weight = np.exp(-self._spent(some, cells)[:, places]), len(waiting) / max(len(some), 1)
        return weight * chances.sum(0), weight * (chances * (1 - chances)).sum(0)

    def newly_open(self, cells: np.ndarray, places: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Returns how many of each cell's `arrivals` are open then."""
        middles = (cells[1:] + cells[:-1]) / 2
        return arrivals @ (np.exp(-self._spent(middles, cells)[:, places]) * (middles[:, None] < cells[places]))

    def dispersion(self, waits: np.ndarray) -> np.ndarray:
        """Returns how many times the variance of independent closings the queue's errors so far ahead have lately had.

        Cases are closed in batches and in busy spells. These errors are those that are left if arrivals are known.
        """
        step = min(self.day, self.span / 28)
        size = min(RECENT_DAYS, int(self.span / step) - 1)
        cells = self.now + np.arange(-size * CELLS_A_DAY, 1) * (step / CELLS_A_DAY)
        times, is_recent = cells[::CELLS_A_DAY], self.ends >= cells[0]
        opened, closed = self.opened[is_recent], np.where(self.is_done, self.ends, np.inf)[is_recent]
        _, cohorts = np.unique((opened - self.now) // (step / CELLS_A_DAY), return_inverse=True)
        starts = np.bincount(cohorts, opened) / np.bincount(cohorts)
        closings = np.zeros((len(starts), len(times) + 1))
        np.add.at(closings, (cohorts, np.searchsorted(times, closed, "right")), 1)
        left = closings[:, :0:-1].cumsum(1)[:, ::-1]  # [cohorts, times], with those that had not yet opened
        spent, has_begun = self._spent(starts, cells)[:, ::CELLS_A_DAY], starts[:, None] < times

        def ratio(lag: int) -> float:
            chances = np.exp(spent[:, :-lag] - spent[:, lag:]) * has_begun[:, lag:]
            errors = (left[:, lag:] * has_begun[:, lag:] - left[:, :-lag] * chances).sum(0)
            return (np.mean(errors**2) + 0.5) / ((left[:, :-lag] * chances * (1 - chances)).sum(0).mean() + 0.5)

        lags = np.unique(np.geomspace(1, size // 2, 10).astype(int))
        return np.maximum(np.interp(waits / step, lags, [ratio(lag) for lag in lags]), 1)

    def _pace(self, edges: np.ndarray) -> np.ndarray:
        """Returns how fast cases close between these edges, against the usual."""
        return self.closings.exposures(self.closings.rates.clock, edges) / np.diff(edges)

    def _spent(self, starts: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Returns `[starts, edges]`, the hazard from the first edge on of a case that opens at each start."""
        aged = cells - starts[:, None]
        at_once, in_all = (np.diff(np.interp(x, self.ages, self.hazards)) for x in (aged.clip(max=self.ages[1]), aged))
        return np.pad((at_once + (in_all - at_once) * self._pace(cells)).cumsum(1), ((0, 0), (1, 0)))

    def _fit(self, first: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns ages, of which the first is given, and the hazard of closing by each."""
        opened, ends, is_done = (x[:: max(len(x) // MAX_CASES, 1)] for x in (self.opened, self.ends, self.is_done))
        now, day, lengths = self.now, self.day, (ends - opened)[is_done]
        usual = np.quantile(np.r_[lengths, day], np.linspace(0, 1, AGE_BINS + 1)[1:])
        ages = np.unique(np.r_[usual, day * 2.0 ** np.arange(-3, 13, 0.5)])
        ages = np.r_[0, first, ages[(ages > 2 * first) & (ages <= (ends - opened).max())], 1e5 * day]
        bins, reached = np.searchsorted(ages, lengths, "right") - 1, np.minimum(opened[:, None] + ages, ends[:, None])
        past = np.linspace(now - self.span, now, NUM_PAST_CELLS + 1)
        exposures = self._pace(past) * np.diff(past)

        def tally(half_life: float) -> tuple[np.ndarray, np.ndarray]:
            weighted = np.r_[0, (exposures * 0.5 ** ((now - past[1:]) / half_life)).cumsum()]
            closings = np.bincount(bins, 0.5 ** ((now - ends[is_done]) / half_life), len(ages) - 1)
            return closings, np.diff(np.interp(reached, past, weighted)).sum(0)

        def nearby(by_age: np.ndarray) -> np.ndarray:
            return 5 * gaussian_filter1d(by_age, 2)

        closings, exposure = tally(np.inf)
        usual_wait = (nearby(exposure) + 5 * usual[AGE_BINS // 2] + 1e-9) / (nearby(closings) + 0.5)
        lasting = recent = (closings + 1) / (exposure + usual_wait)
        for half_life in HALF_LIVES:
            closings, exposure = tally(half_life * day)
            recent = recent * (nearby(closings) + PRIOR_CLOSINGS) / (nearby(exposure * recent) + PRIOR_CLOSINGS)
            recent = recent * (closings + PRIOR_CLOSINGS) / (exposure * recent + PRIOR_CLOSINGS)
        hazards = (lasting + recent) / 2  # a recent pace may be only a spell
        # Many cases close as they open, which is a share of the cases and not a rate in time.
        weights = 0.5 ** ((now - opened) / (HALF_LIVES[-1] * day)) + 1e-3
        hazards[0] = -np.log1p(-(weights @ (is_done & (ends - opened < first))) / (weights.sum() + 0.5)) / first
        return ages, np.r_[0, (hazards * np.diff(ages)).cumsum()]


def _from_its_own_past(
    snapshot: Snapshot, cases: Cases, now: float, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a forecast at each edge from the daily backlog alone, and the recent squared error of "no change".

    It is halfway from "no change" to the count network's, and is drawn towards the recent median.
    """
    today, since = divmod(float(to_local(np.array([now]), snapshot.log.axis.timezone)[0]), DAY)
    midnight = now - since
    past, ahead = (
        np.arange(-min((now - cases.opened.min()) // DAY, 1461), 1),
        np.arange((edges[-1] - midnight) // DAY + 2),
    )
    series = cases.open_at(midnight + DAY * past)
    frame = pd.DataFrame({"time": pd.to_datetime((today + past - 1) * DAY, unit="s"), "count": series})
    table = Snapshot(snapshot.model, read_rows(frame, count_column="count"), origin=today * DAY, missing="zero")
    means = np.r_[series[-1], expected_counts(snapshot.model.with_count_network(), table.counts, (today + ahead) * DAY)]
    changes = np.interp(edges, midnight + DAY * ahead, means) - np.interp(now, midnight + DAY * ahead, means)
    recent, current = series[-RECENT_DAYS:].astype(float), np.isinf(cases.closed).sum()
    lags = np.arange(1, len(recent) // 2 + 1)
    errors = np.interp((edges - now) / DAY, lags, [np.mean((recent[lag:] - recent[:-lag]) ** 2) + 0.1 for lag in lags])
    forgotten = np.minimum(errors / (2 * recent.var() + 1e-9), 1) * (edges > now)
    return current + changes / 2 + REVERSION * forgotten * (np.median(recent) - current), errors
