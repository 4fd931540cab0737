"""Runs the horizon network over the ids of a cutoff, and makes its answers agree with the count network's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from torch import Tensor
from tqdm.auto import tqdm

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.batches import to_tensors
from surf_hf.features.horizon.inputs import HorizonInputs
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.features.horizon.segments import EDGES, NUM_SEGMENTS
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import expected_counts
from surf_hf.forecasting.horizon.id_batch import IdBatch
from surf_hf.forecasting.horizon.known_total import new_id_shares, segment_scales
from surf_hf.forecasting.horizon.lone_stream import lone_horizon
from surf_hf.forecasting.horizon.own_rhythms import OwnRhythms
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.modeling.modeling_surf import evaluating
from surf_hf.sequences.canonical_order import twin_numbers
from surf_hf.sequences.cutting import joined, with_starts_as_events

NUM_EXAMPLES = (256, 1536)  # the least and the most; a log of more ids has more
MAX_IDS = 1024  # at once
MAX_TYPE_CELLS = 500_000  # ids × types at once
MIN_EVENTS = 3
MAX_SUMMED = 6000  # ids whose counts are added up for the known ids' total; a larger log's are a sample


class Horizons:
    """Of the cutoff's ids, after any other log's."""

    batch_class = IdBatch

    def __init__(self, cutoff: LogCutoff, *, attrition: bool) -> None:
        self.cutoff, self.may_end = cutoff, attrition and cutoff.has_silences

    @staticmethod
    def of(cutoff: LogCutoff, *, attrition: bool = True) -> Horizons | None:
        """None if the model has no horizon network, or there is too little log."""
        if cutoff.model.horizon_network is None:
            return None
        horizons = cutoff.model.config.format.choose(Horizons)(cutoff, attrition=attrition)
        return None if horizons._scaled is None else horizons

    @property
    def needs_waits(self) -> bool:
        """Whether the chance of an event within a horizon takes the next-event network."""
        return not self.may_end

    @property
    def scaled(self) -> ScaledLog:
        assert self._scaled is not None
        return self._scaled

    @cached_property
    def _scaled(self) -> ScaledLog | None:
        cutoff, prepared, outside, nows = self.cutoff, self.cutoff.prepared, self.cutoff.outside, self.cutoff.past_nows
        if outside is not None:
            outside = outside if cutoff.past.is_marked else outside.unmarked()
            lasts = outside.last_times[outside.token_counts > 0]
            nows = np.r_[lasts if np.ptp(nows) > 0 else np.full(len(lasts), lasts.max(initial=-np.inf)), nows]
        log = with_starts_as_events(joined(outside, cutoff.past), prepared.labels)
        if len(log.times) < MIN_EVENTS:
            return None
        log = log if prepared.has_values else replace(log, values=None)
        scaled = ScaledLog.of(log, prepared.known_until(nows), self._clock(log.times) if log.axis.is_datetime else None)
        return scaled and replace(scaled, identities=cutoff.model.config.format.choose(twin_numbers)(log))

    def _clock(self, times: np.ndarray) -> CalendarClock | None:
        if (past := self.counted) is None:
            return CalendarClock.fit(times, self.cutoff.prepared.calendar)
        return past.in_zone(past.rates.clock)

    @cached_property
    def counted(self) -> CountedPast | None:
        """The same past as the count network reads it. None unless it is one log that stops at one moment."""
        cutoff, nows = self.cutoff, self.cutoff.past_nows
        if cutoff.outside is not None or np.ptp(nows) > 0 or not nows[0] > cutoff.past.times.min(initial=np.inf):
            return None
        known = float(cutoff.prepared.known_until(nows[:1])[0])
        return CountedPast.of(
            replace(cutoff.past, id_values=cutoff.past_ids), cutoff.prepared.calendar, known, inclusive=True
        )

    @cached_property
    def inputs(self) -> HorizonInputs:
        return self.cutoff.model.config.format.choose(HorizonInputs)(self.scaled)

    @cached_property
    def _rhythms(self) -> OwnRhythms:
        return OwnRhythms() if self.counted is None else OwnRhythms.of(self.counted, self.scaled)

    @cached_property
    def _examples(self) -> dict[str, Tensor]:
        count = int(np.clip(16 * len(self.scaled.wall), *NUM_EXAMPLES))
        return to_tensors(self.inputs.examples(count), self.cutoff.model.device)

    def _predicted(self, ids: np.ndarray, rows: np.ndarray) -> Iterator[IdBatch]:
        model, size = self.cutoff.model, max(min(MAX_IDS, MAX_TYPE_CELLS // len(self.scaled.wall.labels)), 1)
        assert model.horizon_network is not None
        for first in range(0, len(ids), size):
            timers = self.inputs.timers.of(ids[first : first + size])
            with evaluating(model):
                found = model.horizon_network(to_tensors(self.inputs.questions(timers), model.device), self._examples)
            prediction = replace(found, **{name: tensor.cpu().double() for name, tensor in vars(found).items()})
            yield self.batch_class(rows[first : first + size], prediction, timers, self.inputs, self._rhythms)

    def batches(self, horizon: float | None = None, *, show_progress: bool = False) -> Iterator[IdBatch]:
        """Of the chosen ids, in any order. Their counts agree with the whole log's up to `horizon`."""
        ids, rows = (
            self.cutoff.chosen + len(self.scaled.wall) - len(self.cutoff.past),
            np.full(len(self.scaled.wall), -1),
        )
        rows[ids] = np.arange(len(ids))
        summed, scales = self._summed(horizon) if horizon and self.may_end and self.counted is not None else ([], None)
        with tqdm(total=len(ids), unit="id", desc="Forecasting", disable=not show_progress, delay=2) as bar:
            for batch in summed:
                if len(places := np.flatnonzero(rows[batch.ids] >= 0)):
                    own = rows[batch.ids[places]]
                    yield replace(batch.take(places, own), scales=scales)
                    bar.update(len(places))
                rows[batch.ids] = -1
            for batch in self._predicted(np.flatnonzero(rows >= 0), rows[rows >= 0]):
                yield replace(batch, scales=scales)
                bar.update(len(batch.rows))

    def _summed(self, horizon: float) -> tuple[list[IdBatch], np.ndarray]:
        """Batches of all the ids or of a sample, and the scales that hold their sum to the count network's."""
        past, scaled, log = self.counted, self.scaled, self.scaled.histories.log
        assert past is not None
        chances = np.ones(len(log))
        if len(log) > MAX_SUMMED:
            sizes = np.sqrt(np.bincount(log.owners, np.exp(4 * log.times)))
            chances = np.minimum(sizes / sizes.sum() * MAX_SUMMED, 1)
        ids = np.flatnonzero(np.diff(np.floor(np.r_[0, chances.cumsum()] + 0.5)))
        batches, anyone = list(self._predicted(ids, ids)), np.zeros(1, np.int64)
        reach = scaled.to_spans(anyone, scaled.nows[:1] + horizon)[0]
        # An id with a rhythm of its own may be a segment further on.
        size = min(int(np.searchsorted(EDGES, reach)) + bool(self._rhythms.clocks), NUM_SEGMENTS) or 1
        own = sum(np.diff(batch.means_at_edges).T @ (1 / chances[batch.ids]) for batch in batches)
        waits = scaled.to_waits(anyone, EDGES[None, : size + 1])[0]
        whole = expected_counts(self.cutoff.model, past, scaled.nows[0] + waits + past.tick / 2)
        new_shares = new_id_shares(past, (waits[1:] + waits[:-1]) / 2)
        scales = segment_scales(np.asarray(own)[:size], whole, new_shares, self.inputs.timers.regular_share, len(log))
        return batches, np.pad(scales, (0, NUM_SEGMENTS - size), "edge")

    def within(self, batch: IdBatch, horizon: np.ndarray, wait_chances: np.ndarray) -> WithinHorizon:
        """`wait_chances`, of the next event within the horizon, are read only if `needs_waits`."""
        within = batch.within(horizon, wait_chances if self.needs_waits else None)
        if len(self.scaled.wall) > 1 or (past := self.counted) is None:
            return within
        return lone_horizon(self.cutoff.model, past, past.after(self.scaled.nows[0] + horizon[0]), within)
