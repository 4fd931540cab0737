"""The counts of the whole log or of some series, period by period, with means that all agree.

The count network gives a mean for each of a fixed ladder of cells, and the clock spreads that within the cell. So the
expected count is a curve over time that does not depend on the periods asked for.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import torch
from scipy import special
from tqdm.auto import tqdm

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, WEEK, to_local
from surf_hf.features.batches import to_tensors
from surf_hf.features.count.baselines import Periods
from surf_hf.features.count.past_counts import CLOSED, FULL, EventCounts, PastCounts, TableCounts, exposures_between
from surf_hf.forecasting.count.counted_past import CountedPast, next_tick
from surf_hf.forecasting.count.series import Series
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.modeling.quantile_knots import LAST_SCORE, NUM_KNOTS

ROWS_AT_ONCE = 2048  # periods times series
MANY_SERIES = 1000  # beyond which the spreads of most running totals are interpolated
MIN_STEADY_PERIODS = 100  # before a rare series can have shown itself steady
PROGRESS_DELAY = 1  # seconds
EVEN_LEVELS = (np.arange(64) + 0.5) / 64
SMOOTH_COUNT = 20  # above which an amount is not held to whole units
DAY_CELLS, WEEK_CELLS, GROWTH = 35, 100, 1.15  # after the weeks, each cell is longer than the last by this factor
FINE_DAYS = 2  # in which hours are told apart too
FIRST_HOUR = 4.0 ** np.arange(-3, 0)  # its parts
MIN_DAYS = 7  # in a log whose cells are true days; a shorter one has a fourteenth of its span in their place
LUMPY_SHARE = 0.3  # of days with events, below which a cell reaches from one such day to the next


@dataclass(frozen=True)
class CountDistributions:
    means: np.ndarray  # [series, periods]
    roots: np.ndarray  # [series, periods, knots] as in `CountPrediction`
    scales: np.ndarray  # [series, periods] by which the network's counts are multiplied
    units: np.ndarray  # [series, periods] the amount that one such count stands for
    is_whole: bool = True

    @classmethod
    def predict(
        cls, model: SurFPreTrainedModel, past: PastCounts, begins: np.ndarray, ends: np.ndarray
    ) -> CountDistributions:
        network, periods = model.count_network, Periods.of(past, begins, ends)
        assert network is not None
        step = max(ROWS_AT_ONCE // past.size, 1)
        batches = [periods.take(slice(first, first + step)) for first in range(0, len(begins), step)]
        with evaluating(model), ThreadPoolExecutor(1) as pool:
            # With a thread to spare, the next inputs are made while the network reads these.
            each = pool.map if len(batches) > 1 and torch.get_num_threads() > 1 else map
            found = [
                [part.cpu().numpy() for part in network(to_tensors(inputs, model.device))]
                for inputs in each(partial(network.inputs, past), batches)
            ]
        means, roots = (np.concatenate(parts).swapaxes(0, 1) for parts in zip(*found, strict=True))
        return cls(means.astype(np.float64), roots, np.ones(means.shape), np.ones(means.shape))

    @classmethod
    def empty(cls, size: int, periods: int, *, is_whole: bool) -> CountDistributions:
        shape = (size, periods)
        return cls(
            np.zeros(shape), np.zeros((*shape, NUM_KNOTS), np.float32), np.zeros(shape), np.ones(shape), is_whole
        )

    @property
    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, each.name) for each in fields(self)[:-1]]

    def __getitem__(self, places: object) -> CountDistributions:
        """Takes some series, or `[series, periods]`."""
        return CountDistributions(*(array[places] for array in self._arrays), is_whole=self.is_whole)  # type: ignore[call-overload,misc]

    def __setitem__(self, rows: np.ndarray, other: CountDistributions) -> None:
        for own, theirs in zip(self._arrays, other._arrays, strict=True):
            own[rows] = theirs

    def with_means(self, means: np.ndarray) -> CountDistributions:
        scales = self.scales * np.divide(means, self.means, np.zeros(means.shape), where=self.means > 1e-300)
        return replace(self, means=means, scales=scales)

    def filled_in(self, places: np.ndarray, means: np.ndarray) -> CountDistributions:
        """Returns distributions with these `means` for all periods, shaped like its own, which are at `places`."""
        weights = np.array([np.interp(np.arange(means.shape[1]), places, row) for row in np.eye(len(places))]).T
        roots = np.sqrt(means + 0.5)[..., None] + weights @ (self.roots - np.sqrt(self.means + 0.5)[..., None])
        return CountDistributions(means, roots, np.ones(means.shape), np.ones(means.shape))

    def amounts_at(self, scores: np.ndarray) -> np.ndarray:
        """Returns the amounts at these normal scores, which are `[scores]` or `[series, periods, scores]`."""
        places = (scores + LAST_SCORE) * (NUM_KNOTS - 1) / (2 * LAST_SCORE)
        below = np.floor(places).clip(0, NUM_KNOTS - 2).astype(np.intp)
        low, high = (
            self.roots[..., at] if scores.ndim == 1 else np.take_along_axis(self.roots, at, -1)
            for at in (below, below + 1)
        )
        exact = ((low + (high - low) * (places - below)).clip(0) ** 2 - 0.5) * self.scales[..., None]
        is_smooth = exact > np.where(self.is_whole & (self.units == 1), SMOOTH_COUNT, 0.5)[..., None]
        amounts = np.where(is_smooth, exact, np.floor(exact + 0.5).clip(0)) * self.units[..., None]
        return np.floor(amounts + 0.5) if self.is_whole else amounts

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[series, periods, levels]`, in whole numbers if the past's amounts were."""
        # Markov's inequality: a period that is all but surely empty has no other quantile.
        found, bounds = self.amounts_at(special.ndtri(levels)), self.means[..., None] / (1 - levels)
        if self.is_whole:
            return np.minimum(found, bounds).astype(np.int64)
        return np.minimum(found, bounds) * (bounds >= self.units[..., None])

    def empty_chances(self) -> np.ndarray:
        """Returns the chance of a count of 0."""
        least = np.sqrt(0.5 + 0.5 / np.maximum(self.scales, 1e-9))[..., None]
        below = ((self.roots < least).sum(-1, keepdims=True) - 1).clip(0, NUM_KNOTS - 2)
        low, high = (np.take_along_axis(self.roots, at, -1) for at in (below, below + 1))
        places = below + (least - low) / np.maximum(high - low, 1e-9)
        chances = special.ndtr(places[..., 0] * 2 * LAST_SCORE / (NUM_KNOTS - 1) - LAST_SCORE)
        return np.maximum(chances, 1 - self.means / np.minimum(self.units, 1))

    def variances(self) -> np.ndarray:
        return self.quantiles(EVEN_LEVELS).var(2)


@dataclass(frozen=True)
class Ladder:
    """Edges on the wall clock. The `fine` cells share out the means of the first few, and are empty if not needed."""

    cells: np.ndarray
    fine: np.ndarray

    @classmethod
    def of(cls, past: CountedPast, edges: np.ndarray) -> Ladder:
        """Returns one that is long enough for periods with these edges, on the wall clock."""
        known, span, table = past.known, past.known - past.start, past.spans
        has_days = past.calendar is not None and span >= MIN_DAYS * DAY
        day = DAY if has_days else max(next_tick(span / (2 * MIN_DAYS), past.tick), past.tick)
        midnight = np.floor(known / DAY) * DAY if has_days else known
        steps = np.r_[np.arange(1, DAY_CELLS), DAY_CELLS + WEEK / DAY * np.arange(WEEK_CELLS)]
        if table is not None and (table.step > DAY or not has_days):
            day, midnight = table.step, known
            steps = (table.coming(WEEK_CELLS)[1:] - known) / day
        elif past.rates.calendar is not None and (share := past.rates.shared.open_share) < LUMPY_SHARE:
            # Edges fall midway between those days, so that no cell holds two of them or none.
            counts = past.events.counts
            midnight = past.events.times[-1 if counts is None else -1 - np.argmax(counts[::-1] > 0)] // DAY * DAY
            steps = np.round((np.arange(WEEK_CELLS) + 0.5 + (known - midnight) / DAY * share // 1) / share)
            steps = steps[midnight + DAY * steps > known]
        beyond = np.log(max((edges[-1] - midnight) / day / steps[-1], 1)) / np.log(GROWTH)
        steps = np.r_[steps, np.ceil(steps[-1] * GROWTH ** np.arange(1, beyond + 2))]
        cells = np.r_[known, midnight + day * steps]
        cells = cells.round() if day >= DAY and past.log.axis.is_datetime and table is not None else cells
        cells = cells[: max(np.searchsorted(cells, edges[-1] - 1e-9 * day), 1) + 1]
        near, tick = cells[: FINE_DAYS + 1], past.tick if table is None else table.step
        if tick >= day or np.isin(edges[(edges > known) & (edges < near[-1])], near).all():
            return cls(cells, np.zeros(0))
        hours = midnight + day / 24 * np.arange(24 * FINE_DAYS)
        fine = next_tick(np.r_[known + day / 24 * FIRST_HOUR, hours[hours > known]], tick)
        return cls(cells, np.union1d(near, fine[fine < near[-1]]))

    @property
    def periods(self) -> np.ndarray:
        """Returns where each cell, and then each fine cell, begins and ends, `[2, cells]`."""
        return np.array([np.r_[self.cells[:-1], self.fine[:-1]], np.r_[self.cells[1:], self.fine[1:]]])

    def pieces(self, past: CountedPast, edges: np.ndarray) -> np.ndarray:
        """Returns the periods' `edges` and those of the cells between them, on the log's axis."""
        steps = past.on_axis(np.union1d(self.cells, self.fine))
        return np.union1d(edges, steps[(steps > edges[0]) & (steps < edges[-1])])

    def spread(self, past: CountedPast, counts: PastCounts, means: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """Returns the mean of each piece from the `[series, cells]` means of `periods`."""
        steps, (coarse, fine) = self.cells, np.split(means, [len(self.cells) - 1], 1)
        if len(self.fine):
            days = np.searchsorted(self.cells, self.fine[:-1], side="right") - 1
            totals = np.add.reduceat(fine, np.searchsorted(days, np.arange(days[-1] + 1)), 1)
            coarse = np.c_[fine * (coarse[:, days] / np.maximum(totals[:, days], 1e-300)), coarse[:, days[-1] + 1 :]]
            steps = np.r_[self.fine, self.cells[days[-1] + 2 :]]
        rates = coarse / np.maximum(counts.exposures(steps, ()), 1e-300, dtype=np.float64)
        if isinstance(counts, EventCounts):
            exposures = past.exposures(counts.clock, pieces)
        else:
            local = to_local(pieces, past.log.axis.timezone)
            ends = local[1:] if counts.step >= DAY else local[:-1] + np.diff(pieces)  # with any hour that is repeated
            exposures = exposures_between(counts.exposures, local[:-1], ends).T
        places = np.searchsorted(past.on_axis(steps), (pieces[:-1] + pieces[1:]) / 2) - 1
        return rates[:, places.clip(0, len(steps) - 2)] * exposures * (exposures > CLOSED * np.diff(pieces))


def steadied(past: TableCounts, periods: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Returns the `[series, periods]` means, drawn to the whole past's rate where demand has been rare but steady.

    The network follows the recent level, which for such a series is mostly luck. Steady means that its periods with
    any demand are as evenly spread as chance would leave them, and that its present silence is no surprise.
    """
    edges = past.now - (step := max(past.step, DAY * past.has_calendar)) * np.arange(past.span // step, -1, -1)
    if len(edges) < MIN_STEADY_PERIODS:
        return means
    counts, exposures = past.parts(edges), past.parts(edges, FULL)
    busy, total = (counts > 0).sum(0), exposures.sum(0) + 1e-12
    share = busy / np.maximum((exposures > 0).sum(0), 1)
    scores = [past.silences() / total * busy - 2]
    for parts in (3, 12):
        cuts = np.arange(parts) * len(counts) // parts
        seen, due = np.add.reduceat(counts > 0, cuts, dtype=int), np.add.reduceat(exposures, cuts) / total * busy
        dispersion = ((seen - due) ** 2 / (due * (1 - share) + 0.01)).sum(0) / (parts - 1)
        scores.append((np.cbrt(dispersion) - 1) * np.sqrt(4.5 * (parts - 1)))  # about a normal score
    weights = special.expit(3 * (2.2 - np.max(scores, 0))) * busy**2 / (busy**2 + 100) * (2 - 4 * share).clip(0, 1)
    usual = exposures_between(past.exposures, *periods).T / past.span * (counts.sum(0) / total)[:, None]
    return means + weights[:, None] * (usual - means)


def period_totals(amounts: np.ndarray, pieces: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Returns `[series, periods]` from `[series, pieces]`. A period of no length has nothing."""
    places = np.searchsorted(pieces, edges)
    return np.add.reduceat(np.pad(amounts, ((0, 0), (0, 1))), places[:-1], 1) * (np.diff(places) > 0)


@dataclass(frozen=True)
class GroupForecast:
    edges: np.ndarray  # of the periods, on the log's axis and on whole ticks
    pieces: np.ndarray  # finer edges, between which the expected rate is known
    expected: np.ndarray  # [series, pieces]
    counts: CountDistributions
    totals: CountDistributions  # from the first period's start to each one's end

    @classmethod
    def of_whole(cls, model: SurFPreTrainedModel, past: CountedPast, edges: np.ndarray) -> GroupForecast:
        if past.table is not None:
            return cls.of_series(model, past, edges, past.series([]))
        return cls.of_groups(model, past, edges, past.rates.clock, None, 1)

    @classmethod
    def of_groups(
        cls,
        model: SurFPreTrainedModel,
        past: CountedPast,
        edges: np.ndarray,
        clock: CalendarClock | None,
        groups: np.ndarray | None,
        size: int,
    ) -> GroupForecast:
        """Returns the forecast of `size` groups of events that share a clock. Negative `groups` are left out."""
        parts = [(np.arange(size), past.counts(clock, groups, size))]
        return cls._of(model, past, edges, parts, np.full(size, past.unit), is_whole=past.unit == 1)

    @classmethod
    def of_series(
        cls,
        model: SurFPreTrainedModel,
        past: CountedPast,
        edges: np.ndarray,
        series: Series,
        *,
        show_progress: bool = False,
    ) -> GroupForecast:
        def with_progress() -> Iterable[tuple[np.ndarray, PastCounts]]:
            with tqdm(
                total=len(series), unit="series", desc="Forecasting", disable=not show_progress, delay=PROGRESS_DELAY
            ) as bar:
                for rows, counts in series.pasts():
                    yield rows, counts
                    bar.update(len(rows))
                bar.update(len(series) - bar.n)  # those that have nothing to forecast

        return cls._of(model, past, edges, with_progress(), series.units, is_whole=series.is_whole)

    def split(self, model: SurFPreTrainedModel, past: CountedPast, kind: str, seen: np.ndarray) -> GroupForecast:
        """Returns the forecast of a log's types or ids `seen`, scaled so that they add up to this one of the whole."""
        own, owners = past.rates.own_clocks(kind), past.events.codes if kind == "type" else past.events.owners
        is_own = np.isin(seen, list(own))
        sets = [(np.array([row]), own[seen[row]]) for row in np.flatnonzero(is_own)]
        rest = np.flatnonzero(~is_own)
        sets += [(rest[n : n + ROWS_AT_ONCE], past.rates.shared_clock(kind)) for n in range(0, len(rest), ROWS_AT_ONCE)]

        def counts(rows: np.ndarray, clock: CalendarClock | None) -> EventCounts:
            numbers = np.full(owners.max() + 1, -1)
            numbers[seen[rows]] = np.arange(len(rows))
            return past.counts(clock, numbers[owners], len(rows))

        parts = ((rows, counts(rows, clock)) for rows, clock in sets)
        found = self._of(model, past, self.edges, parts, np.full(len(seen), past.unit), is_whole=past.unit == 1)
        return found.adding_up_to(self)

    def take(self, rows: np.ndarray) -> GroupForecast:
        """Returns these series, and nothing where a row is -1."""
        found = replace(self, counts=self.counts[rows], totals=self.totals[rows])
        return found.with_expected(self.expected[rows] * (rows >= 0)[:, None])

    def adding_up_to(self, whole: GroupForecast) -> GroupForecast:
        return self.with_expected(self.expected * (whole.expected / np.maximum(self.expected.sum(0), 1e-100)))

    def with_expected(self, expected: np.ndarray) -> GroupForecast:
        """Returns the same distributions, scaled to the means that these pieces add up to."""
        means = period_totals(expected, self.pieces, self.edges)
        counts, totals = self.counts.with_means(means), self.totals.with_means(means.cumsum(1))
        return replace(self, expected=expected, counts=counts, totals=totals)

    @classmethod
    def _of(
        cls,
        model: SurFPreTrainedModel,
        past: CountedPast,
        edges: np.ndarray,
        parts: Iterable[tuple[np.ndarray, PastCounts]],
        units: np.ndarray,
        *,
        is_whole: bool,
        means_alone: bool = False,
    ) -> GroupForecast:
        """Series that are in none of the `parts` are forecast as 0."""
        local, number = np.maximum(past.on_wall_clock(edges), past.known), len(edges) - 1
        # An hour that the clocks repeat has no length on them, and a period that has passed has none left.
        ends = np.maximum(local[1:], local[:-1] + np.maximum(next_tick(np.diff(edges) / 2, past.tick), past.tick))
        ends = np.maximum(ends, past.known + 1e-9 * (past.known - past.start))
        ladder = Ladder.of(past, np.r_[local, ends.max()])
        lasts = np.arange(number)  # of the running totals that the network is asked for
        if len(units) > MANY_SERIES:
            lasts = np.unique(np.geomspace(1, number, 2 + int(np.log(number))).round().astype(int) - 1)
        periods = np.array([np.r_[local[:-1], np.full(len(lasts), local[0])], np.r_[ends, ends[lasts]]])
        size = periods.shape[1]
        asked = np.c_[ladder.periods[:, [0] * size] if means_alone else periods, ladder.periods]
        (distinct, places), pieces = np.unique(asked, axis=1, return_inverse=True), ladder.pieces(past, edges)
        counts, totals = (CountDistributions.empty(len(units), number, is_whole=is_whole) for _ in range(2))
        expected = np.zeros((len(units), len(pieces) - 1))
        for rows, part in parts:
            own, unit = CountDistributions.predict(model, part, *distinct)[:, places.ravel()], units[rows, None]
            means = own.means[:, size:]
            means = steadied(part, ladder.periods, means) if isinstance(part, TableCounts) else means
            expected[rows] = ladder.spread(past, part, means, pieces)
            running = own[:, number:size]
            if len(lasts) < number:
                running = running.filled_in(lasts, period_totals(expected[rows], pieces, edges).cumsum(1))
            for whole, found in ((counts, own[:, :number]), (totals, running)):
                whole[rows] = replace(found, means=found.means * unit, units=found.units * unit)
        return cls(edges, pieces, expected, counts, totals).with_expected(expected * units[:, None])


def expected_counts(model: SurFPreTrainedModel, past: CountedPast, edges: np.ndarray) -> np.ndarray:
    """Returns the whole log's means alone, between any edges on its axis."""
    parts: Sequence[tuple[np.ndarray, PastCounts]]
    if past.table is None:
        parts, units = [(np.arange(1), past.counts(past.rates.clock))], np.array([past.unit])
    else:
        parts, units = list((whole := past.series([])).pasts()), whole.units
    found = GroupForecast._of(
        model, past, np.maximum(edges, past.until), parts, units, is_whole=False, means_alone=True
    )
    return found.counts.means[0]
