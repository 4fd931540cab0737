"""Each id's future as the horizon network predicts it: for any horizon, and with no sampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.batches import to_tensors
from surf_hf.features.horizon.inputs import HorizonInputs
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.features.horizon.segments import EDGES, ENDS, LENGTHS, NUM_SEGMENTS, STARTS, covered
from surf_hf.forecasting.horizon.lone_stream import with_counted_paces
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, log_count_knots, log_value, mean_if_any
from surf_hf.modeling.modeling_surf import evaluating
from surf_hf.modeling.quantile_knots import quantiles_at
from surf_hf.sequences.cutting import joined, token_times
from surf_hf.sequences.streams import Streams

NUM_EXAMPLES = (256, 1536)  # the least and the most; a log of more ids has more
MAX_IDS = 512  # at once
MAX_TYPE_CELLS = 500_000  # ids × types at once
MIN_EVENTS = 3
EVEN_LEVELS = (np.arange(32) + 0.5) / 32


@dataclass(frozen=True)
class WithinHorizon:
    """The count and the sum of values. `chances` are of any event; the rest suppose that there is one."""

    chances: np.ndarray  # [ids]
    counts_if_any: np.ndarray
    mean_values: np.ndarray
    count_knots: Tensor  # [ids, knots]
    value_knots: Tensor
    later_events: np.ndarray  # [ids, guesses] of those after the first, by the guess that their types follow
    value_unit: float
    signs: tuple[bool, bool]  # whether the log has negative values, and positive ones

    @property
    def count_means(self) -> np.ndarray:
        return self.chances * self.counts_if_any

    @property
    def value_means(self) -> np.ndarray:
        return self.count_means * self.mean_values * self.value_unit

    def _at(self, knots: Tensor, levels: np.ndarray) -> np.ndarray:
        return quantiles_at(knots, torch.from_numpy(levels)).clamp(max=40).numpy()

    def count_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[ids, levels]; `levels` may also have a row for each id."""
        above = (levels - 1) / np.maximum(self.chances[:, None], 1e-300) + 1
        return (np.maximum(np.exp(self._at(self.count_knots, above)).round(), 1) * (above > 0)).astype(np.int64)

    def count_variances(self) -> np.ndarray:
        counts = np.maximum(np.exp(self._at(self.count_knots, EVEN_LEVELS)).round(), 1)
        return self.chances * (counts.var(1) + (1 - self.chances) * self.counts_if_any**2)

    def value_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[ids, levels]. The sum of no events is 0, which lies between the refunds and the sales."""
        shares = levels / np.maximum(self.chances[:, None], 1e-300)
        above = shares - (1 - self.chances[:, None]) / np.maximum(self.chances[:, None], 1e-300)
        losses = np.minimum(self._at(self.value_knots, shares), 0) * (shares < 1) * self.signs[0]
        gains = np.maximum(self._at(self.value_knots, above), 0) * (above > 0) * self.signs[1]
        return np.sinh(np.where(losses < 0, losses, gains)) / 20 * self.value_unit


@dataclass(frozen=True)
class IdHorizons:
    """A batch of ids. `rows` are their places among those that the cutoff has chosen."""

    rows: np.ndarray
    ids: np.ndarray  # in `inputs`
    prediction: HorizonPrediction
    scaled: ScaledLog
    inputs: HorizonInputs

    @property
    def active(self) -> np.ndarray:
        """The chance of any further event."""
        return -np.expm1(-self.prediction.first_hazards.sum(1).numpy())

    def within(self, horizon: np.ndarray | float, wait_chances: np.ndarray, *, may_end: bool) -> WithinHorizon:
        """`wait_chances` are those of the next event within the horizon, if there is one."""
        prediction, scaled = self.prediction, self.scaled
        spans = np.maximum(scaled.to_spans(self.ids, scaled.nows[self.ids] + horizon), 0)
        shares, chances = torch.from_numpy(covered(spans)), wait_chances
        if may_end:
            chances = np.minimum(-torch.expm1(-(prediction.first_hazards * shares).sum(1)).numpy(), wait_chances)
        shares[:, -1] = torch.from_numpy(np.maximum(spans - STARTS[-1], 0) / LENGTHS[-1])  # the last pace goes on
        steps = prediction.paces.diff(prepend=torch.zeros_like(shares[:, :1]))
        counts = mean_if_any((steps * shares).cumsum(1))
        later = counts.diff(prepend=torch.ones_like(counts[:, :1]))

        places = np.interp(np.log(spans + 1e-300), np.log(ENDS), np.arange(NUM_SEGMENTS))
        nearness = torch.from_numpy(np.maximum(1 - np.abs(places[:, None] - np.arange(NUM_SEGMENTS)), 0))[:, None]
        mean_values, if_any = (nearness[:, 0] * prediction.mean_values).sum(1), counts[:, -1]
        return WithinHorizon(
            chances,
            if_any.numpy(),
            mean_values.numpy(),
            log_count_knots(if_any, (nearness @ prediction.count_offsets)[:, 0]),
            log_value(if_any * mean_values)[:, None] + VALUE_SPREAD * (nearness @ prediction.value_offsets)[:, 0],
            (later[:, None] @ prediction.type_weights)[:, 0].numpy(),
            scaled.value_unit,
            scaled.value_signs,
        )

    def later_types(self, within: WithinHorizon) -> np.ndarray:
        """[ids, types] the mean count of each type after the first event, if there is one."""
        guesses = self.inputs.type_guesses(self.ids).astype(np.float64)
        return (within.later_events[:, None] @ (guesses / guesses.sum(2, keepdims=True)))[:, 0]

    def remaining(self, levels: np.ndarray) -> np.ndarray:
        """[ids, levels] the time from now to the id's last event, given that it has another."""
        cdf = np.pad(-np.expm1(-self.prediction.last_hazards.cumsum(1).numpy()), ((0, 0), (1, 0)))
        segments = (cdf[:, None, 1:-1] < levels[:, None]).sum(2)
        low, high = (np.take_along_axis(cdf, segments + step, 1) for step in (0, 1))
        spans = EDGES[segments] + LENGTHS[segments] * np.minimum((levels - low) / np.maximum(high - low, 1e-300), 1)
        return self.scaled.to_waits(self.ids, spans)


def scaled_log(cutoff: LogCutoff) -> ScaledLog | None:
    """The cutoff's ids, after any other log's. None if the model has no horizon network, or there is too little."""
    prepared, outside, nows = cutoff.prepared, cutoff.outside, cutoff.past_nows
    if cutoff.model.horizon_network is None:
        return None
    if outside is not None:
        outside = outside if cutoff.past.is_marked else outside.unmarked()
        lasts = outside.last_times[outside.token_counts > 0]
        nows = np.r_[lasts if np.ptp(nows) > 0 else np.full(len(lasts), lasts.max(initial=-np.inf)), nows]
    both = joined(outside, cutoff.past)
    streams, clock = Streams.of(both, prepared.labels), prepared.statistics.clock
    if streams.num_tokens < MIN_EVENTS:
        return None
    if len(cutoff.past) == 1 and prepared.learns_calendar:
        clock = CalendarClock.fit(streams.event_dates, prepared.calendar)
    values = streams.values if prepared.has_values else None
    tokens = replace(
        streams.to_log(prepared.labels), times=token_times(both), codes=streams.types.clip(0), values=values
    )
    return ScaledLog.of(tokens, prepared.known_until(nows), clock if both.axis.is_datetime else None)


def id_horizons(cutoff: LogCutoff, scaled: ScaledLog) -> Iterator[IdHorizons]:
    model, inputs, num_ids = cutoff.model, HorizonInputs(scaled.histories), len(scaled.histories.log)
    assert model.horizon_network is not None
    examples = to_tensors(inputs.examples(int(np.clip(16 * num_ids, *NUM_EXAMPLES))), model.device)
    size = max(min(MAX_IDS, MAX_TYPE_CELLS // len(scaled.histories.log.labels)), 1)
    for first in range(0, len(cutoff), size):
        rows = np.arange(first, min(first + size, len(cutoff)))
        ids = cutoff.chosen[rows] + num_ids - len(cutoff.past)
        with evaluating(model):
            found = model.horizon_network(to_tensors(inputs.questions(ids), model.device), examples)
        prediction = replace(found, **{name: tensor.cpu().double() for name, tensor in vars(found).items()})
        if num_ids == 1:
            prediction = with_counted_paces(model, scaled.histories, prediction)
        yield IdHorizons(rows, ids, prediction, scaled, inputs)
