"""A quick search of a volume for the stretches that stand out from the time on both sides of them.

A stretch must differ in the same way from what came before it and from what came after. So a trend, a season and the
recovery from a dip are passed over. Each length of stretch is measured against the log's own errors at that length.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from surf_hf.forecasting.anomalies.volumes import Volume

SHORT_LENGTHS, SHORT_FLANK = (1, 2, 3, 5, 8, 12), 48  # in open cells: of a stretch, and of the time on each side
LONG_LENGTHS, LONG_FLANK = (1, 2, 3, 5, 7, 10, 14, 21, 28, 42, 56, 84, 126, 190, 285), 14
MIN_FLANK, MIN_STRETCHES = 5, 6  # units before a stretch, and stretches of a length from which errors are measured
MIN_UNIT_EVENTS = 3.0  # on average. A sparse log's days are taken several at a time
SHUT = 0.02  # of the mean exposure, below which an empty cell is no time at all
FLOOR = 2.0  # the least score of a peak
STRONG, MAX_SET_ASIDE, MAX_SHARE_ASIDE = 3.5, 12, 0.35  # peaks that are no part of what is usual
NOISES = np.geomspace(0.02**2, 30, 25)  # variances of a stretch's rate, relative to its square
USUAL_LEVEL, USUAL_SCORE = 0.75, 1.15  # the noise is such that this share of the scores are within this, as if normal
LONGER = 4  # times a stretch or its flank: far enough back to see past a dip from which it is the recovery
MAX_SAMPLE = 500
FIRST_GROWTH = 0.3  # of the noise from one length to the next, in units of Poisson's, before any peak is set aside
RUNNERS_UP = 30  # the most scores that a tail is fitted to
POWER = 0.5  # of the scores, whose excesses are then about exponential in real logs
USUAL_SCALE, PRIOR_WEIGHT = 0.13, 8.0  # of those excesses where errors are normal, and how many scores that is worth
OUTLIER = 4.5  # in scales. A score beyond this is no part of the tail, so several faults do not hide each other


@dataclass(frozen=True)
class Peak:
    first: int  # cell
    end: int
    score: float  # in standard deviations, and negative for a dip
    level: float  # events for each unit of exposure, around it
    noise: float
    is_short: bool


class Screen(NamedTuple):
    peaks: list[Peak]  # strongest first. None overlap
    tests: dict[bool, int]  # the stretches that fit side by side, by whether they are short


class _Units(NamedTuple):
    """Runs of cells, each of which was open for some of its time."""

    firsts: np.ndarray
    ends: np.ndarray
    lengths: tuple[int, ...]
    flank: int
    is_short: bool


def scores(counts: np.ndarray | float, means: np.ndarray | float, noise: np.ndarray | float) -> np.ndarray:
    """Returns errors in standard deviations, by the negative binomial's deviance."""
    means, size = np.maximum(means, 1e-9), 1 / noise
    halves = xlogy(counts, counts / means) - (counts + size) * np.log((counts + size) / (means + size))
    return np.sign(counts - means) * np.sqrt(2 * np.maximum(halves, 0))


def screen(volume: Volume) -> Screen:
    """Returns the stretches that stand out, and how many were tried. Cells that are not judged count as no time."""
    counts, exposures = np.where(volume.is_judged, volume.counts / volume.unit, 0), volume.exposures * volume.is_judged
    grids = [units for units in _grids(volume, counts, exposures) if units.lengths]
    aside, peaks = np.zeros(len(counts), bool), []
    for is_first in (True, False, False) if grids else ():
        found = np.concatenate(
            [part for grid in grids for part in _stretches(grid, counts, exposures, aside, is_first)]
        )
        peaks = _peaks(found, counts, exposures, round(volume.long_step / volume.step))
        aside = np.zeros(len(counts), bool)
        for peak in peaks[:MAX_SET_ASIDE]:
            if abs(peak.score) > STRONG and aside.sum() + peak.end - peak.first <= MAX_SHARE_ASIDE * len(aside):
                aside[peak.first : peak.end] = True
    return Screen(peaks, {units.is_short: sum(len(units.firsts) // n for n in units.lengths) for units in grids})


def _grids(volume: Volume, counts: np.ndarray, exposures: np.ndarray) -> Iterator[_Units]:
    def open_runs(firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        came, due = np.add.reduceat(counts, firsts), np.add.reduceat(exposures, firsts)
        is_open = (came > 0) | (due > SHUT * due.mean())
        return firsts[is_open], np.r_[firsts[1:], len(counts)][is_open]

    def units(firsts: np.ndarray, ends: np.ndarray, lengths: tuple[int, ...], flank: int, is_short: bool) -> _Units:
        fitting = tuple(n for n in lengths if max(3 * n, MIN_FLANK + MIN_STRETCHES) <= len(firsts))
        return _Units(firsts, ends, fitting, flank, is_short)

    if not counts.any():
        return
    firsts, ends = open_runs(volume.periods(volume.long_step))
    size = int(np.ceil(MIN_UNIT_EVENTS * len(firsts) / counts.sum()))
    yield units(firsts[::size], np.r_[ends[size - 1 : -1 : size], ends[-1]], LONG_LENGTHS, LONG_FLANK, False)
    if volume.step < volume.long_step:
        yield units(*open_runs(np.arange(len(counts))), SHORT_LENGTHS, SHORT_FLANK, True)


def _stretches(
    units: _Units, counts: np.ndarray, exposures: np.ndarray, aside: np.ndarray, is_first: bool
) -> Iterator[np.ndarray]:
    """Yields, for each length, the stretches that score above the floor, as `[stretches, fields of a Peak]`."""
    came, due, unusual = (np.add.reduceat(part, units.firsts) for part in (counts, exposures, aside * 1.0))
    size, silent = len(came), int(np.flatnonzero(came)[-1]) + 1
    is_usual = (unusual == 0) & (np.arange(size) < silent)
    ranks, all_sums = np.r_[0, is_usual.cumsum()], np.pad(np.c_[came, due].cumsum(0), ((1, 0), (0, 0))).T
    sums = np.pad(np.c_[came, due][is_usual].cumsum(0), ((1, 0), (0, 0))).T
    # At each edge of a unit, the usual units before it and after it.
    before = sums[:, ranks] - sums[:, np.maximum(ranks - units.flank, 0)]
    after = sums[:, np.minimum(ranks + units.flank, ranks[-1])] - sums[:, ranks]
    levels, level_variances = (before[0] + 0.5) / np.maximum(before[1], 1e-300), 1 / (before[0] + 1)
    noise, previous = None, 1
    for length in units.lengths:
        begins = np.flatnonzero(ranks[: size - length + 1] >= MIN_FLANK)
        ends = begins + length
        held, exposure = all_sums[:, ends] - all_sums[:, begins]
        means = levels[begins] * exposure
        fair = np.flatnonzero((ranks[ends] - ranks[begins] == length) & (means >= min(2, np.mean(came))))
        growth, previous = length / previous, length
        if len(fair) >= max(MIN_STRETCHES, 2 * length):
            sample = fair[:: len(fair) // MAX_SAMPLE + 1]
            own = _noise(held[sample], means[sample], level_variances[begins[sample]]) * (1 + 3 * length / len(fair))
            # Until a long dip is set aside, it passes for noise. So at first, noise may grow only slowly with length.
            most = np.inf if noise is None or not is_first else noise + FIRST_GROWTH / np.median(means[fair])
            noise = float(np.clip(own, (noise or 0) / growth, most))
        elif noise is None:  # otherwise that of the shorter length stands
            break
        if length == units.lengths[-1] and not units.is_short and silent < size and ranks[silent] >= MIN_FLANK:
            begins, ends = np.r_[begins, silent], np.r_[ends, size]  # a silence until now, whatever its length
            held, exposure = all_sums[:, ends] - all_sums[:, begins]
        # Near the end of the log, a longer past stands in for what is still to come.
        longer = sums[:, ranks[begins]] - sums[:, np.maximum(ranks[begins] - LONGER * max(length, units.flank), 0)]
        lacking = np.maximum(0.3 * before[1, begins] - after[1, ends], 0)
        stand_in = np.where(lacking > 0, lacking * (longer[0] + 0.5) / np.maximum(longer[1], 1e-300), 0.5)
        later = (after[0, ends] + stand_in) / (after[1, ends] + lacking)
        around = np.sort([levels[begins], later], axis=0)
        level, noises = np.clip(held / exposure, *around), noise + level_variances[begins]
        found = scores(held, level * exposure, noises)
        fields = (units.firsts[begins], units.ends[ends - 1], found, level, noises, np.full(len(found), units.is_short))
        yield np.column_stack(fields)[np.abs(found) > FLOOR]
    yield np.zeros((0, 6))


def _noise(counts: np.ndarray, means: np.ndarray, level_variances: np.ndarray) -> float:
    usual = np.quantile(np.abs(scores(counts, means, NOISES[:, None] + level_variances)), USUAL_LEVEL, axis=1)
    return float(np.exp(np.interp(-USUAL_SCORE, -usual, np.log(NOISES))))


def _peaks(stretches: np.ndarray, counts: np.ndarray, exposures: np.ndarray, reach: int) -> list[Peak]:
    """Returns the strongest of the stretches that overlap, as peaks."""
    taken, peaks = bytearray(len(counts)), []
    for first, end, score, level, noise, is_short in stretches[np.argsort(-np.abs(stretches[:, 2]))].tolist():
        if taken.find(1, int(first), int(end)) >= 0:
            continue
        peak = Peak(int(first), int(end), score, level, noise, bool(is_short))
        if abs(score) > STRONG:
            free = taken.rfind(1, 0, peak.first) + 1, (taken.find(1, peak.end) + 1 or len(taken) + 1) - 1
            peak = _with_sharp_edges(peak, counts, exposures, max(reach, (peak.end - peak.first) // 2), free)
        taken[peak.first : peak.end] = b"\1" * (peak.end - peak.first)
        peaks.append(peak)
    return peaks


def _with_sharp_edges(peak: Peak, counts: np.ndarray, exposures: np.ndarray, reach: int, free: tuple[int, int]) -> Peak:
    """Returns the run of cells near it that is likeliest to have had its rate, and not the rate around it."""
    low, high = max(peak.first - reach, free[0]), min(peak.end + reach, free[1])
    came, due, own = counts[low:high], peak.level * exposures[low:high], slice(peak.first - low, peak.end - low)
    ratio = (came[own].sum() + 0.5) / (due[own].sum() + 0.5)
    # Each cell costs a little, so that the run neither begins nor ends while the business is shut.
    gains = np.r_[0, (came * np.log(ratio) - (ratio - 1) * due - SHUT * abs(ratio - 1) * due.mean()).cumsum()]
    end = int(np.argmax(gains - np.minimum.accumulate(gains)))
    first = int(np.argmin(gains[: end + 1]))
    return replace(peak, first=low + first, end=low + end) if first < own.stop and end > own.start else peak


@dataclass(frozen=True)
class Tail:
    """The upper tail of a log's own scores, in standard deviations. `size` of them are above `floor`."""

    floor: float
    size: float
    scale: float
    weight: float

    @classmethod
    def of(cls, scores: np.ndarray, floor: float) -> Tail:
        """Fits the scores above `floor` of stretches that do not overlap, which allows for the search for them."""
        ranked = np.r_[np.sort(scores[scores > floor])[::-1], floor][: RUNNERS_UP + 1]
        excesses, scale, usual = ranked[:-1] ** POWER - ranked[-1] ** POWER, USUAL_SCALE, np.zeros(0)
        for _ in range(RUNNERS_UP):
            usual = excesses[excesses < OUTLIER * scale]
            scale = max((PRIOR_WEIGHT * USUAL_SCALE + usual.sum()) / (PRIOR_WEIGHT + len(usual)), scale)
        return cls(float(ranked[-1]), len(usual) + 1, scale, PRIOR_WEIGHT + len(usual))

    def expected(self, scores: np.ndarray | float) -> np.ndarray:
        """Returns how many scores this high are due by chance. The tail is exponential with an uncertain scale."""
        excesses = np.maximum(scores, self.floor) ** POWER - self.floor**POWER
        return self.size * (1 + excesses / (self.weight * self.scale)) ** -self.weight

    def score_at(self, expected: float) -> float:
        excess = self.weight * self.scale * (max(self.size / expected, 1) ** (1 / self.weight) - 1)
        return float((self.floor**POWER + excess) ** (1 / POWER))
