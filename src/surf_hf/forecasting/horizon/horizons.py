"""Runs the horizon network over the ids of a question, and reads its predictions at any horizon."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from tqdm.auto import tqdm

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.batches import to_tensors
from surf_hf.features.horizon.layout import EDGES, ENDS, LENGTHS, NUM_SEGMENTS, STARTS
from surf_hf.features.horizon.population import Population
from surf_hf.features.horizon.scaled import ScaledHistories
from surf_hf.features.horizon.timers import IdTimers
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

MAX_IDS = 1024  # at once
MAX_TYPE_CELLS = 500_000  # ids × types at once
MAX_SUMMED = 6000  # ids whose counts are added up for the known ids' total; a larger log's are a sample
SMALL_UPDATE = 0.01  # of a log's events and of its time, within which that total's scales are kept
BISECTIONS = 20  # of a segment, for a quantile of the remaining time


@dataclass(frozen=True)
class IdBatch:
    """The horizon network's prediction for some ids, which can be read at any horizon with no sampling.

    Waits count from the end of what is known.
    """

    places: slice  # among the ids of the question
    rows: np.ndarray  # in the whole log, or -1
    prediction: HorizonPrediction  # in float64, on the CPU
    timers: IdTimers
    population: Population
    own_clocks: OwnClocks
    repeat_limit: RepeatLimit
    scales: np.ndarray | None = None  # [segments] by which every id's events in each are multiplied

    @property
    def histories(self) -> ScaledHistories:
        return self.timers.histories

    @cached_property
    def _hazards(self) -> np.ndarray:
        """The cumulative hazard of the first event at each edge, `[ids, segments + 1]`."""
        return np.pad(self.prediction.first_hazards.numpy().cumsum(1), ((0, 0), (1, 0)))

    @cached_property
    def _paces(self) -> np.ndarray:
        return np.pad(self.prediction.paces.numpy(), ((0, 0), (1, 0)))

    @cached_property
    def means_at_edges(self) -> np.ndarray:
        """The mean count up to each edge, before `scales`."""
        return -np.expm1(-self._hazards) * _mean_if_any(self._paces)

    @property
    def active(self) -> np.ndarray:
        """The chance of any further event."""
        return -np.expm1(-self._hazards[:, -1])

    def _shares(self, segments: np.ndarray, waits: np.ndarray, even: np.ndarray) -> dict[str, np.ndarray]:
        places, prediction = (
            (torch.arange(len(segments), device="cpu")[:, None], torch.from_numpy(segments)),
            self.prediction,
        )
        curves = torch.from_numpy(self.timers.shares(segments, waits, even))
        found = shares_within(
            prediction.shape_weights[places], curves, torch.from_numpy(even), prediction.first_hazards[places]
        )
        return {name: shares.numpy() for name, shares in found.items()}

    def spans(self, waits: np.ndarray) -> np.ndarray:
        """Returns `[ids, any]` waits on the network's axis."""
        spans = np.maximum(self.histories.to_spans(self.timers.ids[:, None], self.timers.nows + waits), 0)
        return self.own_clocks.spans(self.rows, waits, spans)

    def totals(self, waits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the chance of an event, the mean count, and the mean given any, within `[ids, any]` waits."""
        spans, timed = self.spans(waits), waits
        segments = np.searchsorted(ENDS[:-1], spans)
        even = (spans - STARTS[segments]) / LENGTHS[segments]
        if self.histories.timer_clock is not self.histories.clock:
            timed = self.histories.to_waits(self.timers.ids, spans, for_timers=True)
        shares = self._shares(segments, timed, np.minimum(even, 1))

        def at(table: np.ndarray, step: int = 0) -> np.ndarray:
            return np.take_along_axis(table, segments + step, 1)

        hazards = at(self._hazards) - np.log1p(np.expm1(at(self._hazards) - at(self._hazards, 1)) * shares["first"])
        # Beyond the last segment, its pace goes on.
        if_any = _mean_if_any(
            at(self._paces) + (at(self._paces, 1) - at(self._paces)) * np.where(even > 1, even, shares["later"])
        )
        means = -np.expm1(-hazards) * if_any
        if (scales := self.scales) is not None:
            means, scaled = (
                at(np.pad((np.diff(edges) * scales).cumsum(1), ((0, 0), (1, 0))))
                + (found - at(edges)) * scales[segments]
                for found, edges in ((means, self.means_at_edges), (hazards, self._hazards))
            )
            hazards = np.minimum(scaled, self._hazards[:, -1:])
        chances = np.minimum(-np.expm1(-hazards), means)
        most = self.repeat_limit.most_if_any(self.histories.wall, timed, self.timers.renewals_within(timed))
        return chances, np.minimum(means, np.maximum(chances, 1e-300) * most), np.minimum(if_any, most)

    def within(self, horizon: np.ndarray, wait_chances: np.ndarray | None = None) -> WithinHorizon:
        """Where no id can be told to have ended, `wait_chances` of the next event stand in for the network's own."""
        chances, means, if_any = (part[:, 0] for part in self.totals(horizon[:, None]))
        if wait_chances is None:
            counts_if_any = np.where(chances > 0, means / np.maximum(chances, 1e-300), 1.0)
        else:
            chances, counts_if_any = wait_chances, if_any
        # Spreads, values and types are those of the segments that end nearest.
        prediction, units, spans = self.prediction, self.population.units, self.spans(horizon[:, None])
        places = np.interp(np.log(spans + 1e-300), np.log(ENDS), np.arange(NUM_SEGMENTS))
        nearness = torch.from_numpy(np.maximum(1 - np.abs(places - np.arange(NUM_SEGMENTS)), 0))[:, None]
        mean_values, given_any = (nearness[:, 0] * prediction.mean_values).sum(1), torch.from_numpy(counts_if_any)
        events = np.diff(self.means_at_edges) * np.clip((spans - STARTS) / LENGTHS, 0, 1) + 1e-300 * (STARTS == 0)
        return WithinHorizon(
            chances,
            counts_if_any,
            mean_values.numpy(),
            log_count_knots(given_any, (nearness @ prediction.count_offsets)[:, 0]),
            log_value(given_any * mean_values)[:, None] + VALUE_SPREAD * (nearness @ prediction.value_offsets)[:, 0],
            ((events / events.sum(1, keepdims=True))[:, None] @ prediction.type_weights.numpy())[:, 0],
            units.value,
            (units.has_losses, units.has_gains),
        )

    def type_shares(self, within: WithinHorizon, numbers: list[int]) -> np.ndarray:
        """Returns these types' shares of the events within a horizon, `[ids, numbers]`."""
        baselines = self.population.type_baselines(self.histories.log, self.timers.ids).astype(np.float64)
        return (within.type_weights[:, None] @ (baselines / baselines.sum(2, keepdims=True)))[:, 0, numbers]

    def remaining(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the time from now to an id's last event, given that it has another."""
        cdf = np.pad(-np.expm1(-self.prediction.last_hazards.cumsum(1).numpy()), ((0, 0), (1, 0)))
        segments = (cdf[:, None, 1:-1] < levels[:, None]).sum(2)
        low, high = (np.take_along_axis(cdf, segments + step, 1) for step in (0, 1))
        wanted = np.minimum((levels - low) / np.maximum(high - low, 1e-300), 1)

        def waits(even: np.ndarray, *, for_timers: bool = False) -> np.ndarray:
            spans = EDGES[segments] + LENGTHS[segments] * even
            return self.histories.to_waits(self.timers.ids, spans, for_timers=for_timers)

        even = np.full(wanted.shape, 0.5)
        for step in 0.5 ** np.arange(2, BISECTIONS + 2):
            even = even + np.where(
                self._shares(segments, waits(even, for_timers=True), even)["last"] < wanted, step, -step
            )
        return waits(even)


def _mean_if_any(paces: np.ndarray) -> np.ndarray:
    return mean_if_any(torch.from_numpy(paces)).numpy()


class Horizons:
    """The horizon network's answers for the ids of one question."""

    def __init__(self, histories: Histories, population: Population, *, attrition: bool = True) -> None:
        self.histories, self.snapshot, self.population = histories, histories.snapshot, population
        self.may_end = attrition and self.snapshot.fitted.has_silences

    @classmethod
    def of(cls, histories: Histories, *, attrition: bool = True) -> Horizons | None:
        """Returns None if the model has no horizon network, or there is too little log."""
        population = histories.snapshot.population
        return None if population is None else cls(histories, population, attrition=attrition)

    @property
    def needs_waits(self) -> bool:
        """Whether the chance of an event within a horizon takes the next-event network."""
        return not self.may_end and not self.histories.source.is_table_of_series

    def batches(self, horizon: float | None = None, *, show_progress: bool = False) -> Iterator[IdBatch]:
        """Yields the ids in order. Their counts agree with the whole log's up to `horizon`."""
        histories, snapshot, model = self.histories, self.snapshot, self.histories.model
        is_reconciled = self.may_end and not snapshot.fitted.is_table_of_series
        scales = self._scales(horizon) if horizon and is_reconciled else None
        is_stored = histories.source is snapshot
        kept_places, kept = snapshot.kept.get("summed predictions", (None, None)) if is_stored else (None, None)
        size = max(min(MAX_IDS, MAX_TYPE_CELLS // len(self.population.type_shares)), 1)
        limit = snapshot.fitted.keep(RepeatLimit, lambda: RepeatLimit(gaps_of(snapshot.fitted.peers[0])))
        with tqdm(total=len(histories), unit="id", desc="Forecasting", disable=not show_progress, delay=2) as bar:
            for first in range(0, len(histories), size):
                places = slice(first, first + size)
                some = histories if len(histories) <= size else histories.take(places)
                timers = self.population.timers.of(self._scaled(some), np.arange(len(some)))
                if kept is not None and kept_places is not None and (kept_places[some.rows] >= 0).all():
                    found = {name: x[kept_places[some.rows]] for name, x in kept.items()}
                else:
                    inputs, examples = self.population.inputs(timers), self.population.examples
                    with evaluating(model):
                        output = model.horizon_network(*(to_tensors(x, model.device) for x in (inputs, examples)))  # type: ignore[misc]
                    found = {name: x.cpu().double() for name, x in vars(output).items()}
                prediction, rows = HorizonPrediction(**found), some.stored_rows
                yield IdBatch(places, rows, prediction, timers, self.population, self._own_clocks, limit, scales)
                bar.update(len(some))

    def within(self, batch: IdBatch, horizon: np.ndarray, wait_chances: np.ndarray) -> WithinHorizon:
        """`wait_chances`, of the next event within the horizon, are read only if `needs_waits`."""
        within, histories = batch.within(horizon, wait_chances if self.needs_waits else None), self.histories
        source, model, rows = histories.source, histories.model, histories.rows[batch.places]
        is_lone = len(self.snapshot.rows) == len(source.rows) == 1 and self.snapshot.given_context is None
        if (source.is_table_of_series or is_lone) and (past := source.counts_under(histories.calendar)) is not None:
            now = batch.histories.nows[0]
            start, end = (max(past.after(time), past.until) for time in (now, now + horizon[0]))
            if source.is_table_of_series:
                series, places = self._series(past, start, end)
                return series_horizon(series, places[rows], within)
            if source.log.counts is None:
                return lone_horizon(model, past, end, within)
        return self.in_counts(batch, within)

    def in_counts(self, batch: IdBatch, within: WithinHorizon) -> WithinHorizon:
        """Returns the network's answer, in the units that a table's rows count if its events are such rows."""
        if (source := self.histories.source).log.counts is None:
            return within
        return in_row_sizes(within, *source.row_sizes[1:, self.histories.rows[batch.places]], is_whole=source.is_whole)

    def _series(self, past: CountedPast, start: float, end: float) -> tuple[Hierarchy, np.ndarray]:
        """Returns the forecast of a table's ids over one span, and each id's place among them."""
        source, model, key = self.histories.source, self.histories.model, (start, end, self.histories.calendar)
        if (last := source.kept.get("last series")) is None or last[0] != key:  # they are large, so only one is kept
            if len(source.log) == 1 and source.log.guests is None:
                last = key, Hierarchy.of(model, past, np.array([start, end]), []), np.zeros(1, np.int64)
            else:
                found, codes = Hierarchy.of(model, past, np.array([start, end]), "id"), np.full(len(source.log), -1)
                codes[past.log.owners] = found.keys.log.keys["id"].codes
                last = key, found, pd.Index(found.keys.codes[:, 0]).get_indexer(codes)
            source.kept["last series"] = last
        return last[1:]

    def _keep(self, key: Any, make: Callable[[], Part], snapshot: Snapshot | None = None) -> Part:
        """Returns a part that depends on the coming drivers, which is kept unless they are a question's own."""
        return (
            (snapshot or self.snapshot).keep(key, make) if self.histories.calendar is self.snapshot.calendar else make()
        )

    @cached_property
    def _clock(self) -> CalendarClock | None:
        return self.snapshot.clock_under(self.histories.calendar)

    @cached_property
    def _own_clocks(self) -> OwnClocks:
        def clocks() -> OwnClocks:
            past = None if fitted.totals or fitted.is_table_of_series else fitted.counts_under(self.histories.calendar)
            return OwnClocks.of(past, self.snapshot.known_until, self.population.units.span) if past else OwnClocks()

        fitted = self.snapshot.fitted
        return self._keep(OwnClocks, clocks)

    def _scaled(self, histories: Histories) -> ScaledHistories:
        # A type that is new since the fit is read as the commonest.
        prepared, commonest = self.snapshot.fitted.prepared, int(self.population.type_shares.argmax())
        log = with_starts_as_events(histories.sequences, prepared.labels, commonest)
        identities = np.where(histories.stored_rows < 0, -1, self.snapshot.identities[histories.stored_rows])
        nows = prepared.known_until(histories.nows)
        scaled = ScaledHistories(log, nows, self._clock, self.population.units, identities)
        if histories.calendar.drivers is not None:
            scaled.timer_clock = self.snapshot.fitted.clock_without_drivers
        return scaled

    def _scales(self, horizon: float) -> np.ndarray | None:
        """Returns the factor for each segment that reconciles the known ids' total with the count network's."""
        snapshot, span, clock = self.snapshot, self.population.units.span, self._clock
        snapshot = snapshot.fitted if snapshot.growth < SMALL_UPDATE else snapshot
        if snapshot.counts_for_ids is None:
            return None
        now = np.array([snapshot.known_until])
        reach = horizon if clock is None else clock.readings(now + horizon, now[0])[0]
        # An id with a clock of its own may be a segment further on.
        size = min(int(np.searchsorted(EDGES, reach / span)) + bool(self._own_clocks.clocks), NUM_SEGMENTS) or 1

        def scales() -> np.ndarray:
            past, waits = snapshot.counts_under(self.histories.calendar), EDGES[: size + 1] * span
            assert past is not None
            waits = waits if clock is None else clock.wait_for(now[:, None], waits[None])[0]
            whole = expected_counts(snapshot.model, past, now + waits + past.tick / 2)
            own, new = self.summed_means(snapshot)[:size], new_ids(snapshot).shares((waits[1:] + waits[:-1]) / 2)
            found = segment_scales(own, whole, new, self.population.timers.regular_share, len(snapshot.rows))
            return np.pad(found, (0, NUM_SEGMENTS - size), "edge")

        is_inherited = self.snapshot.calendar is snapshot.calendar
        return self._keep(("scales", size), scales, snapshot if is_inherited else None)

    def summed_means(self, snapshot: Snapshot) -> np.ndarray:
        """Returns each segment's mean count over all the log's ids, from a weighted sample where they are many."""

        def over(rows: np.ndarray) -> Horizons:
            return Horizons(Histories(snapshot, snapshot, rows, snapshot.calendar), self.population)

        def summed() -> np.ndarray:
            rows, chances = snapshot.compared[1], np.ones(len(snapshot.compared[1]))
            if len(rows) > MAX_SUMMED:
                log = (everyone := over(rows))._scaled(everyone.histories).log
                sizes = np.sqrt(np.bincount(log.owners, np.exp(4 * log.times)))
                chances = np.minimum(sizes / sizes.sum() * MAX_SUMMED, 1)
            drawn = np.flatnonzero(np.diff(np.floor(np.r_[0, chances.cumsum()] + 0.5)))
            weights = (snapshot.num_ids or len(snapshot.rows)) / len(rows) / chances[drawn]
            weights = weights if snapshot.log.counts is None else weights * snapshot.row_sizes[1, rows[drawn]]
            batches = list(over(rows[drawn]).batches())
            # A question about these ids then need not run the network again.
            places, parts = np.full(len(snapshot.log), -1), [vars(batch.prediction) for batch in batches]
            places[rows[drawn]] = np.arange(len(drawn))
            predictions = {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
            snapshot.kept["summed predictions"] = places, predictions
            return np.concatenate([np.diff(batch.means_at_edges) for batch in batches]).T @ weights

        return snapshot.keep("summed means", summed)


def new_ids(snapshot: Snapshot) -> NewIds:
    return snapshot.keep(NewIds, lambda: NewIds(snapshot.past, snapshot.latest))
