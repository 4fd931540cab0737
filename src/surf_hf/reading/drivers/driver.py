"""A column of a table of drivers, as stretches of time over which it holds a value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surf_hf.reading.columns.labels import label_key

HOUR, DAY = 3600.0, 86400.0
FAR_PAST, FAR_FUTURE = -98_615 * DAY, 84_006 * DAY  # 1700 and 2200, which stand for "always"
LONG_RUN = 14 * DAY  # for which a driver such as a price usually keeps its value
NO_RANGES = np.zeros((0, 2))
NONE = "none"  # the label of a category when nothing is on
Kind = Literal["number", "flag", "category"]
Stretches = tuple[np.ndarray, np.ndarray, np.ndarray]  # starts, ends and values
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
        known = self.known
        if known is not None:
            known = known[np.searchsorted(known[:, 1], start, "right") : np.searchsorted(known[:, 0], end)]
            known = known.clip(start, end)
        return replace(self, starts=starts, ends=ends, values=self.values[kept], known=known)

    def held(self, until: np.ndarray | float = FAR_FUTURE) -> Driver:
        """Returns the driver with each value kept through the unknown time that follows it."""
        if self.known is None or not len(self.starts):
            return self
        next_known = np.r_[self.known[:, 0], np.inf][np.searchsorted(self.known[:, 1], self.ends, "right")]
        ends = np.minimum(np.minimum(np.r_[self.starts[1:], np.inf], next_known), until)
        return replace(self, ends=np.maximum(ends, self.ends))

    @property
    def holds_for_long(self) -> bool:
        """Whether it keeps a value for long stretches, as a price does, so that the last is the best forecast."""
        if self.known is None or len(self.known) or not len(self.starts):
            return False
        changes = np.r_[self.starts[0], self.starts[1:][np.diff(self.values) != 0], self.ends[-1]]
        return are_long_runs(np.diff(changes), float(np.median(self.ends - self.starts)))

    def overlaid(self, other: Driver, ranges: np.ndarray) -> Driver:
        """Returns this driver with `other` in its place throughout these `[ranges, 2]`, which are sorted and apart."""
        labels, values = self.labels, other.values
        if self.kind == "category":
            keys = {label_key(label) for label in labels}
            labels += tuple(label for label in other.labels if label_key(label) not in keys)
            places = {label_key(label): place for place, label in enumerate(labels)}
            values = np.array([places[label_key(label)] for label in other.labels], float)[values.astype(np.int64)]
        outside = np.r_[-np.inf, ranges.ravel(), np.inf].reshape(-1, 2)
        parts = _within(self.starts, self.ends, self.values, outside), _within(other.starts, other.ends, values, ranges)
        starts, ends, values = map(np.concatenate, zip(*parts, strict=True))
        order, known = np.argsort(starts, kind="stable"), None
        if self.known is not None or other.known is not None:
            # A list says that a flag is off between its rows, but nothing of a number that a table had.
            is_silent = self.known is not None and not len(self.known) and self.kind == "number"
            sides = [
                area if own is None else np.c_[_within(own[:, 0], own[:, 1], own[:, 0], area)[:2]]
                for own, area in ((self.known, outside), (NO_RANGES if is_silent else other.known, ranges))
            ]
            known = union(*np.concatenate(sides).clip(FAR_PAST, max(FAR_FUTURE, *ends[order[-1:]], *ranges[-1:, 1])).T)
        kind = "number" if other.kind == "number" else self.kind
        return Driver(self.name, kind, starts[order], ends[order], values[order], labels, self.scope, known)


def are_long_runs(runs: np.ndarray, row: float) -> bool:
    """Whether most of these times between changes are long, in a table whose rows are `row` long."""
    return bool(len(runs) and np.quantile(runs, 0.25, method="higher") >= max(LONG_RUN, 3 * min(row, 31 * DAY)))


class StepFunction:
    """It has a value in each of some sorted stretches that do not overlap, and is 0 elsewhere."""

    def __init__(self, starts: np.ndarray, ends: np.ndarray, values: np.ndarray | float) -> None:
        self.starts, self.lengths, self.values = starts, ends - starts, np.broadcast_to(values, starts.shape)
        self.sums = np.r_[0, (self.values * self.lengths).cumsum()]

    def integrals(self, edges: np.ndarray) -> np.ndarray:
        """Returns its integral between each two neighbours on the last axis of `edges`."""
        if not len(self.starts):
            return np.zeros((*edges.shape[:-1], edges.shape[-1] - 1))
        places = (np.searchsorted(self.starts, edges, side="right") - 1).clip(0)
        into = np.clip(edges - self.starts[places], 0, self.lengths[places])
        return np.diff(self.sums[places]) + np.diff(self.values[places] * into)


def runs_of(firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Returns `sizes[0]` consecutive numbers from `firsts[0]`, then `sizes[1]` from `firsts[1]`, and so on."""
    return np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)


def without_overlaps(rows: Stretches, kind: Kind) -> tuple[Stretches, np.ndarray]:
    """Returns stretches that do not overlap, and the starts of those whose rows disagreed.

    A flag is on if any row says so, and numbers are averaged. Of categories the shortest row wins, as an exception
    does over a rule; then the latest to start, and then the first label.
    """
    starts, ends, values = rows
    if (starts[1:] >= ends[:-1]).all():
        return rows, starts[:0]
    order = np.lexsort((values, -starts, ends - starts))
    starts, ends, values = starts[order], ends[order], values[order]
    is_new = np.r_[True, (np.diff(starts) != 0) | (np.diff(ends) != 0) | (np.diff(values) != 0)]
    starts, ends, values = starts[is_new], ends[is_new], values[is_new]

    edges = np.unique(np.r_[starts, ends])
    firsts = np.searchsorted(edges, starts)
    sizes = np.searchsorted(edges, ends) - firsts
    pieces = runs_of(firsts, sizes)
    order = np.argsort(pieces, kind="stable")
    pieces, values = pieces[order], np.repeat(values, sizes)[order]
    heads = np.flatnonzero(np.r_[True, np.diff(pieces) != 0])
    least, most = np.minimum.reduceat(values, heads), np.maximum.reduceat(values, heads)
    if kind == "number":
        means = np.add.reduceat(values, heads) / np.diff(np.r_[heads, len(values)])
        settled = np.where(least == most, least, means)
    else:
        settled = most if kind == "flag" else values[heads]
    starts = edges[pieces[heads]]
    return (starts, edges[pieces[heads] + 1], settled), starts[least < most]


def with_gaps_filled(stretches: Stretches, value: float) -> Stretches:
    starts, ends, values = stretches
    edges = np.r_[FAR_PAST, np.c_[starts, ends].ravel(), FAR_FUTURE]
    filled = np.full(len(edges) - 1, value)
    filled[1::2] = values
    kept = edges[1:] > edges[:-1]
    return edges[:-1][kept], edges[1:][kept], filled[kept]


def union(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Returns what any row covers, as rows of [start, end) that are sorted and apart."""
    if not len(starts):
        return NO_RANGES
    order = np.argsort(starts, kind="stable")
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    is_apart = starts[1:] > reach[:-1]
    return np.c_[starts[np.r_[True, is_apart]], reach[np.r_[is_apart, True]]]


def _within(starts: np.ndarray, ends: np.ndarray, values: np.ndarray, ranges: np.ndarray) -> Stretches:
    firsts = np.searchsorted(ends, ranges[:, 0], "right")
    sizes = np.maximum(np.searchsorted(starts, ranges[:, 1]) - firsts, 0) * (ranges[:, 1] > ranges[:, 0])
    places, bounds = runs_of(firsts, sizes), np.repeat(ranges, sizes, axis=0)
    return np.maximum(starts[places], bounds[:, 0]), np.minimum(ends[places], bounds[:, 1]), values[places]
