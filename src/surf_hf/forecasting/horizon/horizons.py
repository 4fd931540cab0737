"""Runs the horizon network over the ids of a question, and reads its predictions at any horizon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import torch

from surf_hf.caching import kept
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.options import CalendarOptions
from surf_hf.features.batches import to_tensors
from surf_hf.features.horizon.layout import EDGES, ENDS, LENGTHS, NUM_SEGMENTS, STARTS, covered
from surf_hf.features.horizon.population import Population
from surf_hf.features.horizon.scaled import ScaledHistories
from surf_hf.features.horizon.timers import IdTimers
from surf_hf.features.next_event.past_types import normalised
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import expected_counts
from surf_hf.forecasting.count.hierarchy import Hierarchy
from surf_hf.forecasting.histories import Histories, Part, Snapshot
from surf_hf.forecasting.horizon.adjustments import (
    NewIds,
    OwnClocks,
    RepeatLimit,
    in_row_sizes,
    lone_horizon,
    segment_scales,
    series_horizon,
)
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, log_count_knots, log_value, mean_if_any
from surf_hf.modeling.horizon.timer_layers import shares_within
from surf_hf.modeling.modeling_surf import evaluating
from surf_hf.sequences.cutting import gaps_of, with_starts_as_events

MAX_SUMMED = 6000  # ids whose counts are added up for the known ids' total; a larger log's are a sample
SMALL_UPDATE = 0.01  # of a log's events and of its time, within which that total's scales are kept
BISECTIONS = 20  # of a segment, for a quantile of the remaining time


class Horizons:
    """The horizon network for the ids of one question. Their counts agree with the whole log's up to `horizon`."""

    def __init__(
        self, histories: Histories, population: Population, horizon: float | None = None, *, attrition: bool = True
    ) -> None:
        snapshot, calendar = histories.snapshot, histories.calendar
        self.histories, self.snapshot, self.population = histories, snapshot, population
        self.may_end = attrition and snapshot.fitted.has_silences
        # Where no id can be told to have ended, the next-event network gives the chance of an event within a horizon.
        self.needs_waits = not self.may_end and not histories.source.is_table_of_series
        self.clock, self.own_clocks = snapshot.clock_under(calendar), OwnClocks()
        self.scales: np.ndarray | None = None  # [segments] by which every id's events in each are multiplied
        if horizon:
            self.own_clocks = self._kept(_own_clocks)(snapshot, calendar)
            if self.may_end and not snapshot.fitted.is_table_of_series:
                self.scales = self._scales(horizon)

    @classmethod
    def of(cls, histories: Histories, horizon: float | None = None, *, attrition: bool = True) -> Horizons | None:
        """Returns None if the model has no horizon network, or there is too little log."""
        population = histories.snapshot.population
        return None if population is None else cls(histories, population, horizon, attrition=attrition)

    def predict(self, histories: Histories) -> IdBatch:
        """Returns the network's prediction for one batch of the ids."""
        model, population = histories.model, self.population
        timers = population.timers.of(self.scaled(histories), np.arange(len(histories)))
        if histories.source is self.snapshot and "predictions" in self.snapshot.cache:
            places, prediction = self.snapshot.cache["predictions"]
            return IdBatch(self, histories, timers, prediction.take(torch.from_numpy(places[histories.rows])))
        inputs = [to_tensors(each, model.device) for each in (population.inputs(timers), population.examples)]
        assert model.horizon_network is not None
        with evaluating(model):
            found = vars(model.horizon_network(*inputs))
        return IdBatch(self, histories, timers, HorizonPrediction(*(each.cpu() for each in found.values())))

    def scaled(self, histories: Histories) -> ScaledHistories:
        # A type that is new since the fit is read as the commonest.
        prepared, commonest = self.snapshot.fitted.prepared, int(self.population.type_shares.argmax())
        log = with_starts_as_events(histories.sequences, prepared.labels, commonest)
        identities = np.where(histories.stored_rows < 0, -1, self.snapshot.identities[histories.stored_rows])
        nows = prepared.known_until(histories.nows)
        scaled = ScaledHistories(log, nows, self.clock, self.population.units, identities)
        if histories.calendar.drivers is not None:
            scaled.timer_clock = self.snapshot.fitted.clock_without_drivers
        return scaled

    def _kept(self, function: Callable[..., Part]) -> Callable[..., Part]:
        """What depends on the coming drivers is kept, unless they are a question's own."""
        return kept(function) if self.histories.calendar is self.snapshot.calendar else function

    def _scales(self, horizon: float) -> np.ndarray | None:
        snapshot, calendar, clock = _basis_of_totals(self.snapshot), self.histories.calendar, self.clock
        if snapshot.counts_for_ids is None:
            return None
        now = snapshot.known_until
        reach = horizon if clock is None else clock.readings(np.array([now + horizon]), now)[0]
        # An id with a clock of its own may be a segment further on.
        size = int(np.searchsorted(EDGES, reach / self.population.units.span)) + bool(self.own_clocks.clocks)
        owner = snapshot if snapshot.calendar is calendar else self.snapshot
        return self._kept(_scales)(owner, calendar, clock, min(size, NUM_SEGMENTS) or 1)


@dataclass(frozen=True)
class IdBatch:
    """The prediction for some ids, which can be read at any horizon with no sampling.

    Waits count from the end of what is known.
    """

    horizons: Horizons
    histories: Histories
    timers: IdTimers
    prediction: HorizonPrediction  # on the CPU

    @cached_property
    def _hazards(self) -> np.ndarray:
        """The cumulative hazard of the first event at each edge, `[ids, segments + 1]`."""
        return _from_zero(self.prediction.first_hazards.numpy()).cumsum(1)

    @cached_property
    def _paces(self) -> np.ndarray:
        return _from_zero(self.prediction.paces.numpy())

    @cached_property
    def means_at_edges(self) -> np.ndarray:
        """The mean count up to each edge, before the `scales`."""
        return -np.expm1(-self._hazards) * _mean_if_any(self._paces)

    @property
    def active(self) -> np.ndarray:
        """The chance of any further event."""
        return -np.expm1(-self._hazards[:, -1])

    def within(self, horizon: float, wait_chances: np.ndarray | None) -> WithinHorizon:
        """Returns what the ids do within a horizon. Give the next event's `wait_chances` if it `needs_waits`."""
        histories, source, model = self.histories, self.histories.source, self.histories.model
        reach = histories.prepared.reach(histories.nows, horizon)
        within = self.by_network(reach, wait_chances)
        is_lone = len(histories.snapshot.rows) == len(source.rows) == 1 and histories.snapshot.given_context is None
        is_counted = source.is_table_of_series or (is_lone and source.log.counts is None)
        if not is_counted or (past := source.counts_under(histories.calendar)) is None:
            return within
        now = self.timers.nows[0, 0]
        start, end = (max(past.after(time), past.until) for time in (now, now + reach[0]))
        if not source.is_table_of_series:
            return lone_horizon(model, past, end, within)
        series, places = _series(histories, past, start, end)
        return series_horizon(series, places[histories.rows], within)

    def by_network(self, waits: np.ndarray, wait_chances: np.ndarray | None = None) -> WithinHorizon:
        """Returns `within` for a wait of each id, without the count network's say on a lone stream or a series."""
        chances, means, if_any = (part[:, 0] for part in self.totals(waits[:, None]))
        if wait_chances is None:
            if_any = np.where(chances > 0, means / np.maximum(chances, 1e-300), 1.0)
        # Spreads, values and types are those of the segments that end nearest.
        prediction, units, spans = self.prediction, self.horizons.population.units, self._spans(waits[:, None])
        places = np.interp(np.log(spans + 1e-300), np.log(ENDS), np.arange(NUM_SEGMENTS))
        nearness = torch.from_numpy(np.maximum(1 - np.abs(places - np.arange(NUM_SEGMENTS)), 0)).float()[..., None]
        mean_values, count_offsets, value_offsets = (
            (nearness * each).sum(1).double()
            for each in (prediction.mean_values[..., None], prediction.count_offsets, prediction.value_offsets)
        )
        events = np.diff(self.means_at_edges) * covered(spans[:, 0]) + 1e-300 * (STARTS == 0)
        within = WithinHorizon(
            chances if wait_chances is None else wait_chances,
            if_any,
            mean_values[:, 0].numpy() * units.value,
            log_count_knots(torch.from_numpy(if_any), count_offsets).numpy(),
            (log_value(torch.from_numpy(if_any[:, None]) * mean_values) + VALUE_SPREAD * value_offsets).numpy(),
            np.einsum("is,isb->ib", normalised(events), prediction.type_weights.numpy()),
            units,
        )
        sizes = self.histories.row_sizes
        return within if sizes is None else in_row_sizes(within, sizes, is_whole=self.histories.source.is_whole)

    def totals(self, waits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the chance of an event, the mean count, and the mean given any, within `[ids, any]` waits."""
        spans, scaled = self._spans(waits), self.timers.histories
        segments = np.searchsorted(ENDS[:-1], spans)
        even = (spans - STARTS[segments]) / LENGTHS[segments]
        if scaled.timer_clock is not scaled.clock:
            waits = scaled.to_waits(self.timers.ids, spans, for_timers=True)
        shares = self._shares(segments, waits, np.minimum(even, 1))

        def at(table: np.ndarray, step: int = 0) -> np.ndarray:
            return np.take_along_axis(table, segments + step, 1)

        hazards = at(self._hazards) - np.log1p(np.expm1(at(self._hazards) - at(self._hazards, 1)) * shares["first"])
        later = np.where(even > 1, even, shares["later"])  # beyond the last segment, its pace goes on
        if_any = _mean_if_any(at(self._paces) + (at(self._paces, 1) - at(self._paces)) * later)
        means = -np.expm1(-hazards) * if_any
        if (scales := self.horizons.scales) is not None:
            means, hazards = (
                at(_from_zero(np.diff(edges) * scales).cumsum(1)) + (found - at(edges)) * scales[segments]
                for found, edges in ((means, self.means_at_edges), (hazards, self._hazards))
            )
            hazards = np.minimum(hazards, self._hazards[:, -1:])
        chances, limit = np.minimum(-np.expm1(-hazards), means), _repeat_limit(self.histories.snapshot.fitted)
        most = limit.most_if_any(scaled.wall, waits, self.timers.renewals_within(waits))
        return chances, np.minimum(means, np.maximum(chances, 1e-300) * most), np.minimum(if_any, most)

    def type_shares(self, within: WithinHorizon, numbers: list[int]) -> np.ndarray:
        """Returns these types' shares of the events within a horizon, `[ids, numbers]`."""
        baselines = self.horizons.population.type_baselines(self.timers.histories.log, self.timers.ids)
        return normalised(np.einsum("ib,ibt->it", within.type_weights, baselines))[:, numbers]

    def remaining(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the time from now to an id's last event, given that it has another."""
        cdf = -np.expm1(-_from_zero(self.prediction.last_hazards.numpy()).cumsum(1))
        segments = (cdf[:, None, 1:-1] < levels[:, None]).sum(2)
        low, high = (np.take_along_axis(cdf, segments + step, 1) for step in (0, 1))
        wanted = np.minimum((levels - low) / np.maximum(high - low, 1e-300), 1)

        def waits(even: np.ndarray, *, for_timers: bool = False) -> np.ndarray:
            spans = EDGES[segments] + LENGTHS[segments] * even
            return self.timers.histories.to_waits(self.timers.ids, spans, for_timers=for_timers)

        even = np.full(wanted.shape, 0.5)
        for step in 0.5 ** np.arange(2, BISECTIONS + 2):
            is_early = self._shares(segments, waits(even, for_timers=True), even)["last"] < wanted
            even = even + np.where(is_early, step, -step)
        return waits(even)

    def _spans(self, waits: np.ndarray) -> np.ndarray:
        """Returns `[ids, any]` waits on the network's axis."""
        spans = np.maximum(self.timers.histories.to_spans(self.timers.ids[:, None], self.timers.nows + waits), 0)
        return self.horizons.own_clocks.spans(self.histories.stored_rows, waits, spans)

    def _shares(self, segments: np.ndarray, waits: np.ndarray, even: np.ndarray) -> dict[str, np.ndarray]:
        places, prediction = (torch.from_numpy(self.timers.ids[:, None]), torch.from_numpy(segments)), self.prediction
        weights, hazards = prediction.shape_weights[places].double(), prediction.first_hazards[places].double()
        curves = torch.from_numpy(self.timers.shares(segments, waits, even))
        found = shares_within(weights, curves, torch.from_numpy(even), hazards)
        return {name: shares.numpy().clip(max=1) for name, shares in found.items()}


def _from_zero(by_segment: np.ndarray) -> np.ndarray:
    return np.c_[np.zeros(len(by_segment)), by_segment]


def _mean_if_any(paces: np.ndarray) -> np.ndarray:
    return mean_if_any(torch.from_numpy(paces)).numpy()


# What the adjustments need of the whole log.


@kept
def new_ids(snapshot: Snapshot) -> NewIds:
    return NewIds(snapshot.past, snapshot.latest)


@kept
def _repeat_limit(snapshot: Snapshot) -> RepeatLimit:
    return RepeatLimit(gaps_of(snapshot.peers[0]))


def _own_clocks(snapshot: Snapshot, calendar: CalendarOptions) -> OwnClocks:
    fitted, population = snapshot.fitted, snapshot.population
    past = None if fitted.totals or fitted.is_table_of_series else fitted.counts_under(calendar)
    return OwnClocks.of(past, snapshot.known_until, population.units.span) if past and population else OwnClocks()


def _basis_of_totals(snapshot: Snapshot) -> Snapshot:
    return snapshot.fitted if snapshot.growth < SMALL_UPDATE else snapshot


def _scales(snapshot: Snapshot, calendar: CalendarOptions, clock: CalendarClock | None, size: int) -> np.ndarray:
    """Returns the factors that reconcile the known ids' total with the count network's in the first `size` segments."""
    snapshot = _basis_of_totals(snapshot)
    past, population, now = snapshot.counts_under(calendar), snapshot.population, snapshot.known_until
    assert past is not None and population is not None
    waits = EDGES[: size + 1] * population.units.span
    waits = waits if clock is None else clock.wait_for(np.array([[now]]), waits[None])[0]
    whole = expected_counts(snapshot.model, past, now + waits + past.tick / 2)
    own, new = summed_means(snapshot)[:size], new_ids(snapshot).shares((waits[1:] + waits[:-1]) / 2)
    found = segment_scales(own, whole, new, population.timers.regular_share, len(snapshot.rows))
    return np.pad(found, (0, NUM_SEGMENTS - size), "edge")


@kept
def summed_means(snapshot: Snapshot) -> np.ndarray:
    """Returns each segment's mean count over all the log's ids, from a weighted sample where they are many."""
    if "summed_means" in snapshot.saved:
        return snapshot.saved["summed_means"]
    compared = Histories(snapshot, snapshot, snapshot.compared[1], snapshot.calendar)
    horizons, chances = Horizons.of(compared), np.ones(len(compared))
    assert horizons is not None
    if len(compared) > MAX_SUMMED:
        log = horizons.scaled(compared).log
        chances = np.minimum(normalised(np.sqrt(np.bincount(log.owners, np.exp(4 * log.times)))) * MAX_SUMMED, 1)
    places = np.flatnonzero(np.diff(np.floor(np.r_[0, chances.cumsum()] + 0.5)))
    drawn, weights = compared.take(places), (snapshot.num_ids or len(snapshot.rows)) / len(compared) / chances[places]
    batches = drawn.in_batches(horizons.predict)
    if len(drawn) == len(snapshot.rows):  # so that the network need not run again
        parts = zip(*(vars(batch.prediction).values() for batch in batches), strict=True)
        places = pd.Index(drawn.rows).get_indexer(np.arange(len(snapshot.log)))
        snapshot.cache["predictions"] = places, HorizonPrediction(*map(torch.cat, parts))
    means = np.concatenate([np.diff(batch.means_at_edges) for batch in batches])
    return means.T @ (weights if drawn.row_sizes is None else weights * drawn.row_sizes.means)


def _series(histories: Histories, past: CountedPast, start: float, end: float) -> tuple[Hierarchy, np.ndarray]:
    """Returns the forecast of a table's ids over one span, and each id's place among them."""
    source, key, edges = histories.source, (start, end, histories.calendar), np.array([start, end])
    if (last := source.cache.get("last series")) is None or last[0] != key:  # they are large, so only one is kept
        if len(source.log) == 1 and source.log.guests is None:
            last = key, Hierarchy.of(histories.model, past, edges, []), np.zeros(1, np.int64)
        else:
            found, codes = Hierarchy.of(histories.model, past, edges, "id"), np.full(len(source.log), -1)
            codes[past.log.owners] = found.keys.log.keys["id"].codes
            last = key, found, pd.Index(found.keys.codes[:, 0]).get_indexer(codes)
        source.cache["last series"] = last
    return last[1:]
