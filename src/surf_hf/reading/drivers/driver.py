"""One column of a table of drivers, as stretches of time over which it holds a value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

HOUR, DAY = 3600.0, 86400.0
FAR_PAST, FAR_FUTURE = -98_615 * DAY, 84_006 * DAY  # 1700 and 2200, which stand for "always"
LONG_RUN = 14 * DAY
Kind = Literal["number", "flag", "category"]
Scope = tuple[Literal["type", "id"], str] | None


@dataclass(frozen=True, eq=False)
class Driver:
    """Times are seconds on the wall clock of the log's zone.

    Where no stretch holds, a driver from a list is off, or has its usual value. One from a regular table has `known`:
    it is off only within those ranges, and unknown at any other time that no stretch covers.
    """

    name: str
    kind: Kind
    starts: np.ndarray  # sorted; the stretches [start, end) do not overlap
    ends: np.ndarray
    values: np.ndarray  # float64 and finite: a number, 0 or 1 for a flag, or a place in `labels`
    labels: tuple[str, ...] = ()  # of a category
    scope: Scope = None  # the one type or id that it moves, by its label
    known: np.ndarray | None = None  # [ranges, 2], sorted and apart

    def between(self, start: float, end: float) -> Driver:
        """Returns the part of it from `start` until `end`."""
        kept = slice(np.searchsorted(self.ends, start, "right"), np.searchsorted(self.starts, end))
        starts, ends = self.starts[kept].clip(start), self.ends[kept].clip(None, end)
        return replace(self, starts=starts, ends=ends, values=self.values[kept])

    def held(self) -> Driver:
        """Returns the driver with each value kept through the unknown time that follows it."""
        if self.known is None or len(self.known) or not len(self.starts):
            return self
        return replace(self, ends=np.r_[self.starts[1:], max(FAR_FUTURE, self.ends[-1])])

    @property
    def holds_for_long(self) -> bool:
        """Whether it keeps a value for long stretches, as a price does, so that the last is the best forecast."""
        if self.known is None or len(self.known) or not len(self.starts):
            return False
        changes = np.r_[self.starts[0], self.starts[1:][np.diff(self.values) != 0], self.ends[-1]]
        row = min(float(np.median(self.ends - self.starts)), 31 * DAY)
        return bool(np.quantile(np.diff(changes), 0.25, method="higher") >= max(LONG_RUN, 3 * row))


def integrate(starts: np.ndarray, ends: np.ndarray, values: np.ndarray | float, edges: np.ndarray) -> np.ndarray:
    """Returns the integral of a step function between each two edges. It is 0 outside its stretches."""
    if not len(starts):
        return np.zeros((*edges.shape[:-1], edges.shape[-1] - 1))
    places, lengths = (np.searchsorted(starts, edges, side="right") - 1).clip(0), ends - starts
    into, values = np.clip(edges - starts[places], 0, lengths[places]), np.broadcast_to(values, starts.shape)
    return np.diff(np.r_[0, (values * lengths).cumsum()][places] + values[places] * into)


def label_key(label: str) -> str:
    """ "Rain" and "rain" are one label. Single letters differ by case on purpose."""
    return label.casefold().rstrip(".") if len(label) > 1 else label
