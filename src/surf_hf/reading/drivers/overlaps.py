"""Turns rows that may overlap or repeat into stretches that do not, whatever their order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surf_hf.reading.drivers.moments import FAR_FUTURE, FAR_PAST


class Stretches(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray


def without_overlaps(rows: Stretches, kind: str) -> tuple[Stretches, np.ndarray]:
    """The stretches, and the starts of those whose rows disagreed.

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
    pieces = np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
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
    return Stretches(starts, edges[pieces[heads] + 1], settled), starts[least < most]


def with_gaps_filled(stretches: Stretches, value: float) -> Stretches:
    starts, ends, values = stretches
    edges = np.r_[FAR_PAST, np.c_[starts, ends].ravel(), FAR_FUTURE]
    filled = np.full(len(edges) - 1, value)
    filled[1::2] = values
    kept = edges[1:] > edges[:-1]
    return Stretches(edges[:-1][kept], edges[1:][kept], filled[kept])


def union(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """What any row covers, as rows of [start, end) that are sorted and apart."""
    order = np.argsort(starts, kind="stable")
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    is_apart = starts[1:] > reach[:-1]
    return np.c_[starts[np.r_[True, is_apart]], reach[np.r_[is_apart, True]]]
