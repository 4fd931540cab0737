"""When an id would come again if it kept to its own period, as a subscriber does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from surf_hf.clock.local_time import DAY
from surf_hf.reading import EventLog

MONTH = 30.436875 * DAY
TERMS = np.array([1, 2, 3, 6, 12])  # in months
MONTH_SLACK = 2.6 * DAY  # by which a term's length may differ from its mean
JITTERS = (1e-4, 0.3)  # the least and the most, as shares of a period
REGULAR = 0.12  # the change from one gap to the next that still counts as the same period


@dataclass(frozen=True)
class Beats:
    """Arrays are [ids, 1]. Times are on the log's own axis."""

    lasts: np.ndarray
    periods: np.ndarray
    months: np.ndarray  # in a period that follows the calendar, and otherwise 0
    jitters: np.ndarray
    gaps: np.ndarray  # of its own that the period rests on, up to 3

    @classmethod
    def of(cls, log: EventLog, gaps: np.ndarray, ids: np.ndarray, usual: np.ndarray) -> Beats:
        """`gaps` come before each event. `usual` is [ids, 3] quartiles of waits, for an id with none of its own."""
        places = log.offsets[ids + 1, None] - 1 - np.arange(3)
        recent = np.where(places > log.offsets[ids, None], gaps[places.clip(0)], 0.0)
        count, ordered = (recent > 0).sum(1, keepdims=True), -np.sort(-recent)
        latest = np.take_along_axis(recent, (recent > 0).argmax(1)[:, None], 1)
        periods = np.where(count == 3, ordered[:, 1:2], np.where(count > 0, latest, usual[:, 1:2]))
        periods = np.where(periods > 0, periods, np.inf)
        nearest = np.where(
            count == 3, np.abs(np.diff(ordered)).mean(1, keepdims=True), np.abs(ordered[:, :1] - ordered[:, 1:2])
        )
        of_type = (usual[:, 2:] - usual[:, :1]) / np.maximum(usual[:, 1:2], 1e-300)
        jitters = np.where(count > 1, nearest / periods, of_type)

        lasts, months = log.times[places[:, :1]], np.zeros_like(count)
        if log.axis.is_datetime and (is_near := np.abs(periods - TERMS * MONTH) < MONTH_SLACK).any():
            months = (is_near @ TERMS)[:, None]
            # It follows the calendar if its last gap kept the day of the month. With no gap, most such terms do.
            drift = np.abs(_in_months(lasts) - _in_months(lasts - latest) - months)
            months = months * (
                (count == 0) | (drift < 0.4 / 31) | ((count > 1) & (nearest > DAY / 3) & (drift < 3.1 / 31))
            )
            jitters = np.where((months > 0) & (count > 0), np.minimum(jitters, drift / np.maximum(months, 1)), jitters)
        return cls(lasts, periods, months, jitters.clip(*JITTERS), count)

    def until(self, moments: np.ndarray) -> np.ndarray:
        """[ids, any] how many beats fall after each id's last event, up to these moments."""
        phases = (moments - self.lasts) / self.periods
        if (monthly := np.flatnonzero(self.months)).size:
            phases[monthly] = (_in_months(moments[monthly]) - _in_months(self.lasts[monthly])) / self.months[monthly]
        nearest = np.maximum(phases.round(), 1)
        return nearest - 1 + ndtr((phases - nearest) / np.minimum(self.jitters * np.sqrt(nearest), JITTERS[1]))


def regular_share(gaps: np.ndarray) -> float:
    """Of the gaps that follow another of their id, those that are about as long."""
    pairs = (gaps[1:] > 0) & (gaps[:-1] > 0)
    return float((np.abs(gaps[1:] - gaps[:-1]) < REGULAR * gaps[:-1])[pairs].sum() / (pairs.sum() + 3))


def _in_months(moments: np.ndarray) -> np.ndarray:
    """Since 1970, with each day a 31st of its month."""
    months = (moments.clip(-1e12, 1e12) // DAY).astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64) + np.minimum(
        (moments / DAY - months.astype("datetime64[D]").astype(np.int64)) / 31, 1
    )
