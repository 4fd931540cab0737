"""Counts as they were observed: an amount, or "unknown", for each series in each span of time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

DAY = 86400.0
WEEK, MONTH = 7 * DAY, 30.436875 * DAY
MAX_PERIODS, MIN_FILLED = 5_000_000, 0.05  # of rows shorter than a day: with more, or emptier, they are dated events
LATE = 15 * DAY  # for which a busy series' last rows may be overdue, before it is taken to have stopped
NEAR_CYCLES = 9  # weeks, or longer rows, on either side of a hole, which say how busy the series was
MIN_HOLE_SURPRISE, MIN_ROW_SURPRISE = 9.0, 2.5  # in nats: that chance left a hole empty, and one row of it
OFTEN_EMPTY = 0.4  # the share of rows, at one time of the week, from which an absent one is no surprise
MIN_LAUNCH_SURPRISE = 6.0
NEAR_PERIODS = 14  # on either side of an unknown amount, whose mean is its series' weight in a total
USUAL_LAGS = (1, 7, 12, 24, 28, 30, 31, 52)  # in periods, after which amounts that follow a calendar come again
SERIES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Spans:
    """Series that share one row of consecutive periods. Dates are seconds on the wall clock, with no zone."""

    edges: np.ndarray  # [periods + 1] rising. The periods need not be equally long
    amounts: np.ndarray  # [series, periods] at least 0 and not always whole. NaN is unknown, or before the launch
    months: int = 0  # in each period, if they are calendar months, quarters or years

    def __len__(self) -> int:
        return len(self.amounts)

    @property
    def step(self) -> float:
        """The usual length of a period."""
        return float(np.median(np.diff(self.edges)))

    def take(self, series: np.ndarray | slice) -> Spans:
        return replace(self, amounts=self.amounts[series])

    def before(self, now: float) -> Spans:
        """The periods that have ended by then."""
        size = max(int(np.searchsorted(self.edges, now + 1e-9 * self.step, "right")) - 1, 0)
        return replace(self, edges=self.edges[: size + 1], amounts=self.amounts[:, :size])

    def coming(self, number: int) -> np.ndarray:
        """Returns the edges of the next periods. Unequal ones, such as 4-4-5 weeks, repeat their likeliest pattern."""
        if self.months:
            return (_months(self.edges[-1:]) + self.months * np.arange(number + 1)).astype("M8[s]").astype(float)
        lengths = np.diff(self.edges)[-60:]
        cycles = range(1, min(len(lengths) // 2, 24) + 1)
        cycle = min(cycles, key=lambda n: np.mean(~np.isclose(lengths[n:], lengths[:-n], atol=0)) + n / 200, default=1)
        return self.edges[-1] + np.r_[0, np.resize(lengths[-cycle:], number).cumsum()]

    def between(self, edges: np.ndarray) -> np.ndarray:
        """Returns what came between these edges, `[series, periods]`: NaN unless it is all known, in whole rows."""
        places = np.searchsorted(self.edges, edges - 1e-6 * self.step).clip(max=len(self.edges) - 1)
        is_edge, is_unknown = np.abs(self.edges[places] - edges) <= 1e-6 * self.step, self._is_unknown()
        sums, unknown = (np.diff(running_sums(part)[:, places]) for part in (np.nan_to_num(self.amounts), is_unknown))
        return np.where((unknown == 0) & is_edge[1:] & is_edge[:-1], sums, np.nan)

    def since(self, start: float) -> np.ndarray:
        """Returns each series' amount from `start` on. A row across it is shared, and an unknown one is as usual."""
        recent = self.amounts[:, -4 * NEAR_PERIODS :]
        usual = np.nansum(recent, 1) / np.maximum((~np.isnan(recent)).sum(1), 1)
        amounts = np.where(self._is_unknown(), usual[:, None], np.nan_to_num(self.amounts))
        return amounts @ ((self.edges[1:] - start) / np.diff(self.edges)).clip(0, 1)

    def _is_unknown(self) -> np.ndarray:
        """Before its launch, a series is known to have had nothing."""
        is_nan = np.isnan(self.amounts)
        return is_nan & np.logical_or.accumulate(~is_nan, axis=1)

    def summed(self, groups: np.ndarray, size: int) -> Spans:
        """Returns the totals of the series in each of `size` groups.

        Where some of a group are unknown, the others are scaled up by their usual share, if that is over a half.
        """
        members, is_known = membership(groups, size), ~np.isnan(self.amounts)
        amounts = np.where(is_known, self.amounts, 0)
        totals, is_unknown = members @ amounts, self._is_unknown()
        shares = (members @ is_known.astype(np.float32) > 0) * 1.0
        if is_unknown.any():
            near = _near_sums(amounts, NEAR_PERIODS) + 1e-3 * amounts.sum(1, keepdims=True) / amounts.shape[1]
            levels = near / (_near_sums(is_known, NEAR_PERIODS) + 1e-3 * is_known.mean(1, keepdims=True) + 1e-12)
            lost = members @ (levels * is_unknown)
            shares *= 1 - lost / (members @ (levels * is_known) + lost + 1e-300)
        return replace(self, amounts=totals / np.where(shares > 0.5, shares, np.nan))

    def from_launches(self) -> Spans:
        """With NaN for the zeros before a series' first count, if there are more than its pace would leave."""
        is_busy, seen = self.amounts > 0, (~np.isnan(self.amounts)).cumsum(1)
        firsts = is_busy.argmax(1)
        since = seen[:, -1] - seen[np.arange(len(self)), firsts] + 1
        surprise = is_busy.sum(1) * np.log(np.maximum(seen[:, -1], 1) / since)
        # A series that has had something in nearly every period since would not have left even a few empty.
        is_steady = (is_busy.sum(1) >= 0.95 * since) & (since >= 2) & (firsts * np.log(since + 1.0) > 3)
        is_before = np.arange(is_busy.shape[1]) < (firsts * ((surprise > MIN_LAUNCH_SURPRISE) | is_steady))[:, None]
        return replace(self, amounts=np.where(is_before, np.nan, self.amounts))

    def units(self) -> np.ndarray:
        """Returns the unit of each series in which its amounts look like counts, whatever they were measured in.

        That is 1 for most counts, the size of a pack where all amounts are multiples of one, the mean order where
        orders are rare and come at random, and otherwise a small part of the noise.
        """
        return np.concatenate([_units(self.amounts[part]) for part in _chunks(len(self))])

    def in_units(self, units: np.ndarray) -> Spans:
        return replace(self, amounts=self.amounts / units[:, None])


def running_sums(amounts: np.ndarray) -> np.ndarray:
    """Returns `[series, periods + 1]`, from 0."""
    sums = np.zeros((len(amounts), amounts.shape[1] + 1, *amounts.shape[2:]))
    np.cumsum(amounts, 1, np.float64, sums[:, 1:])
    return sums


def membership(groups: np.ndarray, size: int, weights: Any = 1.0) -> sparse.csr_array:
    """Returns the `[groups, series]` matrix that adds series up."""
    places = (groups, np.arange(len(groups)))
    return sparse.csr_array((np.broadcast_to(weights, groups.shape).copy(), places), shape=(size, len(groups)))


def _chunks(size: int) -> list[slice]:
    return [slice(first, first + SERIES_AT_ONCE) for first in range(0, size, SERIES_AT_ONCE)]


def _near_sums(values: np.ndarray, reach: int) -> np.ndarray:
    """Along the second axis."""
    sums, places = running_sums(values), np.arange(values.shape[1])
    return sums[:, np.minimum(places + reach + 1, len(places))] - sums[:, np.maximum(places - reach, 0)]


def _months(moments: np.ndarray) -> np.ndarray:
    return (moments // DAY).astype("M8[D]").astype("M8[M]")


def _units(amounts: np.ndarray) -> np.ndarray:
    is_known, known = ~np.isnan(amounts), np.nan_to_num(amounts)
    mean = known.sum(1) / np.maximum(is_known.sum(1), 1)
    rises = np.diff(np.sort(known, axis=1), prepend=0)
    is_rise = rises > 1e-9 * mean[:, None]
    step = np.where(is_rise, rises, np.inf).min(1).clip(max=1e300)

    def are_multiples(steps: Any) -> np.ndarray:
        ratios = known / steps
        return np.abs(ratios - ratios.round()).max(1) < 1e-4

    is_whole = are_multiples(1.0)
    is_packed = are_multiples(step[:, None]) & (is_rise.sum(1) >= np.where(is_whole, 5, 3))
    step = np.where(is_packed, step, is_whole * 1.0)
    changes = np.diff(amounts)
    pairs = (~np.isnan(changes)).sum(1)
    # The variance over the mean, from one period to the next. It is 1 for a Poisson count.
    noise = np.nansum(changes**2, 1) / (2 * np.maximum(pairs, 1) * mean + 1e-300)
    noise = np.where(pairs > 1, np.maximum(noise, 1e-6 * mean), mean / 50)
    units = np.where(step > 0, np.maximum(step, noise / 256), noise / 16)
    is_smooth = (pairs > 1) & (noise < units / 2) & (mean > 100 * units)
    units = np.where(mean > 0, np.where(is_smooth, noise / 2, units), 1.0)
    busy = (known > 0).sum(1)
    size, share = known.sum(1) / np.maximum(busy, 1), busy / np.maximum(is_known.sum(1), 1)
    rows = np.flatnonzero((busy >= 3) & (share < 0.5) & (size > 2.5 * step))
    is_busy = known[rows] > 0
    repeats = np.max([(is_busy[:, lag:] & is_busy[:, :-lag]).sum(1) for lag in USUAL_LAGS], 0)
    rows = rows[repeats - 1 < busy[rows] * (0.3 + 0.7 * share[rows])]
    units[rows] = np.maximum(units[rows], size[rows])
    return units


def row_periods(times: np.ndarray, end: float, *, is_dated: bool, stated: float = 0.0) -> Spans | None:
    """Returns the periods that a table's rows cover, with no series. None if their times follow no grid.

    Args:
        times: The rows' distinct times, sorted.
        end: The periods go on until one ends after this.
        stated: The length of a period, if the rows' labels say.
    """
    gaps, months = np.diff(times), 0
    if is_dated and (stated or (len(gaps) and gaps.min())) >= 27 * DAY:
        dated, next_day = _months(times), _months(times + DAY)
        is_monthly = np.ptp(times - dated.astype("M8[s]").astype(float)) == 0 or (next_day > dated).all()
        if is_monthly and (len(gaps) > 2 or (gaps % WEEK).any() or stated % WEEK or not times[0] % DAY):
            months = round(stated / MONTH) or int(np.gcd.reduce(np.diff(dated).astype(np.int64)))
    if months:
        first = dated[0] - (months - 1) * (next_day > dated).all()
        edges = (first + months * np.arange((end - times[0]) // (months * MONTH) + 3, dtype=int)).astype("M8[s]")
        return _up_to(Spans(edges.astype(float), np.zeros((0, len(edges) - 1)), months), end)
    if not len(gaps) and not stated:
        return None
    usual = float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else stated
    if not stated and is_dated and usual >= WEEK and (gaps % usual).any() and _are_about_equal(gaps / usual):
        parts = np.maximum((gaps / usual).round(), 1).astype(int)  # several where rows are absent
        tick = DAY if (gaps % WEEK).any() else WEEK
        edges = np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], (times - times[0]) / tick).round()
        known = Spans(times[0] + tick * edges, np.zeros((0, 0)))
        edges = np.r_[known.edges[:-1], known.coming(int((end - times[-1]) / usual * 2) + 2)]
        return _up_to(Spans(edges, np.zeros((0, len(edges) - 1))), end)
    step = stated or _common_step(gaps, is_dated=is_dated)
    size = int((end - times[0]) / step + 1e-6) + 1 if step else 0
    least = MIN_FILLED if step > 60 or not is_dated else 0.9  # orders are often stamped by the minute
    if not step or (not (is_dated and step >= DAY) and size > min(MAX_PERIODS, len(times) / least)):
        return None
    return Spans(times[0] + step * np.arange(size + 1), np.zeros((0, size)))


def _up_to(spans: Spans, end: float) -> Spans:
    return spans.before(spans.edges[np.searchsorted(spans.edges, end, "right")])


def _are_about_equal(ratios: np.ndarray) -> bool:
    return len(ratios) >= 5 and bool(np.mean((ratios > 0.75) & (ratios < 1.3)) >= 0.85)


def _common_step(gaps: np.ndarray, *, is_dated: bool) -> float:
    """Returns the longest step of which all gaps are multiples, or 0."""
    if not (gaps % 1).any():
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
        is_chance = is_dated and len(gaps) < 5 and step > DAY and step % WEEK  # a few days that lie ten apart
        return DAY if is_chance and not step % DAY else step
    ratios = gaps / gaps.min()
    return float(gaps.sum() / ratios.round().sum()) if np.abs(ratios - ratios.round()).max() < 1e-4 else 0.0


class Holes(NamedTuple):
    """Runs of absent rows that were not plainly zeros. Each array has an entry for each."""

    series: np.ndarray
    firsts: np.ndarray  # periods
    ends: np.ndarray
    has_stopped: np.ndarray  # if not, its amounts are unknown


def filled(periods: Spans, amounts: np.ndarray, is_absent: np.ndarray, is_day_off: np.ndarray | None) -> Holes:
    """Puts NaN in `amounts` where a busy series could not have left its absent rows empty by chance.

    The others stay zeros: those of slow series, of days on which a series is often shut, of the same dates each year,
    and of a series that stopped.

    Args:
        is_day_off: For each period, whether it is a holiday or closed. None if the times are not dates.
    """
    step, found = periods.step, [np.zeros((3, 0), np.intp)]
    cycle = round(WEEK / step) if is_day_off is not None and step < WEEK and not WEEK % step else 1
    is_absent = is_absent & np.logical_or.accumulate(~is_absent, axis=1)
    candidates = np.flatnonzero(is_absent.any(1))
    for part in _chunks(len(candidates)):
        series = candidates[part]
        absent, own = is_absent[series], amounts[series]
        sides = np.diff(absent, axis=1, prepend=False, append=False).nonzero()
        rows, firsts, ends = sides[0][::2], sides[1][::2], sides[1][1::2]
        weights = np.zeros(absent.shape)  # a long hole counts once for each time of the week
        weights[absent] = np.repeat(1 / np.ceil((ends - firsts) / cycle), ends - firsts)
        own = np.where(absent, np.nan, own)
        surprises = _surprises(own / _units(own)[:, None], weights, cycle) * absent
        if is_day_off is not None:
            surprises *= ~is_day_off
        sums = running_sums(surprises)
        is_hole = sums[rows, ends] - sums[rows, firsts] > MIN_HOLE_SURPRISE
        found.append(np.array([series[rows], firsts, ends])[:, is_hole])
    series, firsts, ends = np.hstack(found)
    if is_day_off is not None and len(series):
        is_kept = ~_are_yearly(periods.edges, amounts, series, firsts, ends)
        series, firsts, ends = series[is_kept], firsts[is_kept], ends[is_kept]
    late = max(LATE, 1.1 * step) if is_day_off is not None else 14.5 * step
    has_stopped = (ends == amounts.shape[1]) & (periods.edges[ends] - periods.edges[firsts] > late)
    holes, places = _cells(firsts[~has_stopped], ends[~has_stopped])
    amounts[series[~has_stopped][holes], places] = np.nan
    return Holes(series, firsts, ends, has_stopped)


def _cells(firsts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the run and the period of each cell in these runs."""
    runs = np.repeat(np.arange(len(firsts)), ends - firsts)
    return runs, np.arange(len(runs)) + (ends - (ends - firsts).cumsum())[runs]


def _surprises(counts: np.ndarray, absences: np.ndarray, cycle: int) -> np.ndarray:
    """Returns -log of the chance of an empty period, by a negative binomial of nearby weeks' rows at the same time."""
    size, known = counts.shape[1], np.nan_to_num(counts)

    def near(values: np.ndarray) -> np.ndarray:
        by_cycle = np.pad(values, ((0, 0), (0, -size % cycle))).reshape(len(values), -1, cycle)
        return _near_sums(by_cycle, NEAR_CYCLES).reshape(len(values), -1)[:, :size]

    rows, absent = near(~np.isnan(counts)), near(absences)
    mean = near(known) / np.maximum(rows, 1) + 1e-9
    variance = (near(known**2) - rows * mean**2) / np.maximum(rows - 1, 1)
    shape = 1 / np.maximum((variance - mean) / mean**2, 0.04)
    surprises = shape * np.log1p(mean / shape)
    return surprises * ((rows >= 3) & (absent < OFTEN_EMPTY * (rows + absent)) & (surprises > MIN_ROW_SURPRISE))


def _are_yearly(edges: np.ndarray, amounts: np.ndarray, series: np.ndarray, *runs: np.ndarray) -> np.ndarray:
    """Returns whether most of each hole's dates were empty in the years before and after it too."""
    holes, places = _cells(*runs)
    middles, launches = (edges[places] + edges[places + 1]) / 2, (amounts > 0).argmax(1)[series[holes]]
    months, seen, empty = _months(middles), np.zeros(len(series)), np.zeros(len(series))
    for years in (-1, 1):
        moments = middles + ((months + 12 * years).astype("M8[s]") - months.astype("M8[s]")).astype(float)
        others = np.searchsorted(edges, moments) - 1
        is_other = (others >= launches) & (others < amounts.shape[1])
        is_other &= (others < runs[0][holes]) | (others >= runs[1][holes])
        seen += np.bincount(holes, is_other, len(series))
        empty += np.bincount(holes[is_other], amounts[series[holes[is_other]], others[is_other]] == 0, len(series))
    return empty > 0.6 * seen
