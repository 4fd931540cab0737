"""Dips and surges: the screen's peaks, each judged by what the count network would have said just before it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from surf_hf.forecasting.anomalies.screen import FLOOR, Peak, Tail, scores, screen
from surf_hf.forecasting.anomalies.volumes import Volume
from surf_hf.forecasting.count.groups import GroupForecast, expected_counts
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading.drivers import Driver

DIP, SURGE = "dip", "surge"
KINDS = {-1: DIP, 1: SURGE}
WHOLE_WEIGHT = 0.7  # of the false alarms allowed, if there are types to share them with
MIN_RATIO = 1.25  # between what came and what was due. Less is no news, however sure
BAND = np.array([0.05, 0.95])  # of the network's forecast. A count within it is no finding
BRIDGE = 0.3  # two findings are one if the time between them is less than this share of theirs
OTHERS_MOVE = 0.4  # a part is the cause of the whole's finding if the rest moved by less than this share of its change
NEW_VALUE = 0.1  # of a driver's range, by which a number must leave it to be new


@dataclass(frozen=True, eq=False)
class Shift:
    """A dip or a surge, from cell `first` to `end` of a volume."""

    volume: Volume
    kind: str
    first: int
    end: int
    expected: np.ndarray  # [cells] and 0 where the count is unknown
    probability: float

    @property
    def events(self) -> float:
        return float(np.nansum(self.volume.counts[self.first : self.end]))

    @property
    def is_ongoing(self) -> bool:
        return self.end == len(self.volume.counts)

    @property
    def span(self) -> np.ndarray:
        """Its start and end on the log's axis."""
        return self.volume.past.on_axis(self.volume.edges[[self.first, self.end]])

    def sums_between(self, start: float, end: float) -> list[float]:
        """Returns what came and what was due in a part of it, between two times on the wall clock."""
        edges, came = self.volume.edges[self.first : self.end + 1], self.volume.counts[self.first : self.end]
        return [np.ptp(np.interp([start, end], edges, np.r_[0, np.nancumsum(each)])) for each in (came, self.expected)]


class ShiftSearch:
    """Each volume has a family of tests for each kind and each size of cell, and each family has its own tail."""

    def __init__(self, volumes: list[Volume]) -> None:
        screened = ((volume, screen(volume)) for volume in volumes)
        self.screens = {volume: found for volume, found in screened if found.tests}
        self.tests = sum(sum(found.tests.values()) for found in self.screens.values())
        sizes = Counter(volume.is_whole for volume in self.screens)
        shares = {True: WHOLE_WEIGHT, False: 1 - WHOLE_WEIGHT} if len(sizes) > 1 else dict.fromkeys(sizes, 1.0)
        self.weights = {volume: shares[volume.is_whole] / sizes[volume.is_whole] for volume in self.screens}

    def shifts(self, model: SurFPreTrainedModel, limit: float) -> list[Shift]:
        """Returns those whose probability is at most `limit`."""
        found = [shift for volume in self.screens for shift in self._of_volume(model, volume, limit)]
        whole = [shift for shift in found if shift.volume.is_whole]
        return [shift for shift in found if shift.volume.is_whole or not any(_is_part_of(shift, w) for w in whole)]

    def _of_volume(self, model: SurFPreTrainedModel, volume: Volume, limit: float) -> list[Shift]:
        screened = self.screens[volume]
        share = self.weights[volume] / len(screened.tests)
        tails = {
            (sign, short): Tail.of(np.array([sign * p.score for p in screened.peaks if p.is_short == short]), FLOOR)
            for sign in KINDS
            for short in screened.tests
        }

        def probability(peak: Peak, score: float) -> float:
            return min(float(tails[np.sign(peak.score), peak.is_short].expected(score)) / share / self.tests, 1.0)

        found: list[Shift] = []
        for peak in _merged([p for p in screened.peaks if probability(p, abs(p.score)) <= limit], volume):
            if _has_new_driver(volume, peak) or (forecast := _forecast(model, volume, peak, found)) is None:
                continue
            (expected, band), cells, sign = forecast, slice(peak.first, peak.end), int(np.sign(peak.score))
            came, due = (part[volume.is_judged[cells]].sum() for part in (volume.counts[cells], expected))
            low, high = band * due / max(expected.sum(), 1e-300)
            score = min(abs(peak.score), sign * float(scores(came / volume.unit, due / volume.unit, peak.noise)))
            is_outside = not min(low, due / MIN_RATIO) < came < max(high, due * MIN_RATIO)
            if is_outside and score > FLOOR and (chance := probability(peak, score)) <= limit:
                expected = np.where(np.isnan(volume.counts[cells]), 0, expected)
                found.append(Shift(volume, KINDS[sign], peak.first, peak.end, expected, chance))
        return [_until_now(shift) for shift in found]


def _merged(peaks: list[Peak], volume: Volume) -> list[Peak]:
    """Returns the peaks in order of time, with neighbours of one kind joined."""
    readings = np.r_[0, (volume.exposures * volume.is_judged).cumsum()]
    merged: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: peak.first):
        if merged and (last := merged[-1]).score * peak.score > 0:
            earlier, between, later = np.diff(readings[[last.first, last.end, peak.first, peak.end]])
            if between < BRIDGE * (earlier + later):
                merged[-1] = replace(max(last, peak, key=lambda p: abs(p.score)), first=last.first, end=peak.end)
                continue
        merged.append(peak)
    return merged


def _forecast(
    model: SurFPreTrainedModel, volume: Volume, peak: Peak, earlier: list[Shift]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns the mean of each of its cells, and the `BAND` of their total. None if there was nothing to go on."""
    before = volume.spans.amounts[:, : peak.first].copy()
    for shift in earlier:  # nobody takes an outage for the new normal once it is over
        before[:, shift.first : shift.end] = np.nan
    if (before > 0).sum() < 2:
        return None
    spans = replace(volume.spans, edges=volume.edges[: peak.first + 1], amounts=before)
    past = volume.past.with_spans(spans, volume.key)
    edges = past.on_axis(volume.edges[peak.first : peak.end + 1])
    total = GroupForecast.of_whole(model, past, edges[[0, -1]]).counts
    return expected_counts(model, past, edges), total.quantiles(BAND)[0, 0]


def _has_new_driver(volume: Volume, peak: Peak) -> bool:
    """Whether a driver had a value for most of it that it had at no other time, so that its effect is not known."""
    if volume.past.calendar is None:
        return False
    middles, own = (volume.edges[:-1] + volume.edges[1:]) / 2, slice(peak.first, peak.end)
    margin = max(volume.long_step, (middles[peak.end - 1] - middles[peak.first]) / 2)
    is_far = (middles < middles[peak.first] - margin) | (middles > middles[peak.end - 1] + margin)
    scopes = {("type", str(volume.type)), ("id", str(volume.id))}
    return is_far.any() and any(
        np.average(_are_new(driver, middles[own], middles[is_far]), weights=volume.exposures[own] + 1e-300) > 0.5
        for driver in volume.past.calendar.drivers
        if len(driver.starts) and (volume.is_whole or driver.scope is None or driver.scope in scopes)
    )


def _are_new(driver: Driver, times: np.ndarray, others: np.ndarray) -> np.ndarray:
    def values_at(times: np.ndarray) -> np.ndarray:
        places = np.searchsorted(driver.starts, times, "right") - 1
        usual = 0.0 if driver.kind == "flag" else np.nan
        return np.where((places >= 0) & (times < driver.ends[places]), driver.values[places], usual)

    values, seen = values_at(times), values_at(others)
    seen = seen[~np.isnan(seen)]
    if driver.kind != "number" or not len(seen):
        return ~np.isnan(values) & ~np.isin(values, seen)
    return np.abs(values - values.clip(seen.min(), seen.max())) > NEW_VALUE * np.ptp(seen)


def _until_now(shift: Shift) -> Shift:
    """A dip after which nothing came, and little was due, lasts until now."""
    volume, later = shift.volume, slice(shift.end, None)
    goes_on = (volume.counts[later] != 0) | (volume.exposures[later] > volume.exposures.mean() / 2)
    if shift.kind == SURGE or goes_on.any():
        return shift
    return replace(shift, end=len(volume.counts), expected=np.pad(shift.expected, (0, len(volume.counts) - shift.end)))


def _is_part_of(part: Shift, whole: Shift) -> bool:
    """Whether a type's finding only repeats the whole log's, because the other types moved with it."""
    (begin, end), (first, last) = part.span, whole.span
    if part.kind != whole.kind or min(end, last) - max(begin, first) < (end - begin) / 2:
        return False
    start = max(each.volume.edges[each.first] for each in (part, whole))
    stop = min(each.volume.edges[each.end] for each in (part, whole))
    (came, due), (own_came, own_due) = whole.sums_between(start, stop), part.sums_between(start, stop)
    others, own = (came - own_came + 1) / (max(due - own_due, 0) + 1) - 1, (own_came + 1) / (own_due + 1) - 1
    return bool(others * np.sign(own) >= OTHERS_MOVE * abs(own))
