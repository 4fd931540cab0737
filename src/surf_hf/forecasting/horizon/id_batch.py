"""A batch of ids' futures as the horizon network predicts them: at any horizon, and with no sampling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from surf_hf.features.horizon.inputs import HorizonInputs
from surf_hf.features.horizon.segments import EDGES, ENDS, LENGTHS, NUM_SEGMENTS, STARTS
from surf_hf.features.horizon.timers import IdTimers
from surf_hf.forecasting.horizon.own_rhythms import OwnRhythms
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, log_count_knots, log_value, mean_if_any
from surf_hf.modeling.horizon.timer_layers import shares_within

BISECTIONS = 20  # of a segment, for a quantile of the remaining time


@dataclass(frozen=True)
class IdBatch:
    """`rows` are the ids' places among those that the cutoff has chosen. Waits count from the end of what is known."""

    rows: np.ndarray
    prediction: HorizonPrediction  # in float64, on the CPU
    timers: IdTimers
    inputs: HorizonInputs
    rhythms: OwnRhythms
    scales: np.ndarray | None = None  # [segments] by which every id's events in each are multiplied

    @property
    def ids(self) -> np.ndarray:
        """In `inputs`."""
        return self.timers.ids

    def take(self, places: np.ndarray, rows: np.ndarray) -> IdBatch:
        prediction = replace(
            self.prediction, **{name: x[torch.from_numpy(places)] for name, x in vars(self.prediction).items()}
        )
        return replace(self, rows=rows, prediction=prediction, timers=self.inputs.timers.of(self.ids[places]))

    @cached_property
    def _hazards(self) -> np.ndarray:
        """[ids, segments + 1] of the first event, up to each edge."""
        return np.pad(self.prediction.first_hazards.numpy().cumsum(1), ((0, 0), (1, 0)))

    @cached_property
    def _paces(self) -> np.ndarray:
        return np.pad(self.prediction.paces.numpy(), ((0, 0), (1, 0)))

    @cached_property
    def means_at_edges(self) -> np.ndarray:
        """[ids, segments + 1] before `scales`."""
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
        """[ids, any] on the network's axis."""
        scaled = self.inputs.timers.scaled
        spans = np.maximum(scaled.to_spans(self.ids[:, None], scaled.nows[self.ids, None] + waits), 0)
        return self.rhythms.spans(self.ids, waits, spans)

    def totals(self, waits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[ids, any] within each wait: the chance of an event, the mean count, and the network's own mean given any."""
        spans = self.spans(waits)
        segments = np.searchsorted(ENDS[:-1], spans)
        even = (spans - STARTS[segments]) / LENGTHS[segments]
        shares = self._shares(segments, waits, np.minimum(even, 1))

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
        chances, most = np.minimum(-np.expm1(-hazards), means), self._most_if_any(waits)
        return chances, np.minimum(means, np.maximum(chances, 1e-300) * most), np.minimum(if_any, most)

    def _most_if_any(self, waits: np.ndarray) -> np.ndarray:
        return self.timers.most_if_any(waits)

    def within(self, horizon: np.ndarray, wait_chances: np.ndarray | None = None) -> WithinHorizon:
        """Where no id can be told to have ended, `wait_chances` of the next event stand in for the network's own."""
        chances, means, if_any = (part[:, 0] for part in self.totals(horizon[:, None]))
        if wait_chances is None:
            return self.described(horizon, chances, np.where(chances > 0, means / np.maximum(chances, 1e-300), 1.0))
        return self.described(horizon, wait_chances, if_any)

    def described(self, horizon: np.ndarray, chances: np.ndarray, counts_if_any: np.ndarray) -> WithinHorizon:
        """With the spreads, values and types of the segments that end nearest."""
        prediction, scaled, spans = self.prediction, self.inputs.timers.scaled, self.spans(horizon[:, None])
        places = np.interp(np.log(spans + 1e-300), np.log(ENDS), np.arange(NUM_SEGMENTS))
        nearness = torch.from_numpy(np.maximum(1 - np.abs(places - np.arange(NUM_SEGMENTS)), 0))[:, None]
        mean_values, if_any = (nearness[:, 0] * prediction.mean_values).sum(1), torch.from_numpy(counts_if_any)
        events = np.diff(self.means_at_edges) * np.clip((spans - STARTS) / LENGTHS, 0, 1) + 1e-300 * (STARTS == 0)
        return WithinHorizon(
            chances,
            counts_if_any,
            mean_values.numpy(),
            log_count_knots(if_any, (nearness @ prediction.count_offsets)[:, 0]),
            log_value(if_any * mean_values)[:, None] + VALUE_SPREAD * (nearness @ prediction.value_offsets)[:, 0],
            ((events / events.sum(1, keepdims=True))[:, None] @ prediction.type_weights.numpy())[:, 0],
            scaled.value_unit,
            scaled.value_signs,
        )

    def type_shares(self, within: WithinHorizon, numbers: list[int], _next_chances: np.ndarray | None) -> np.ndarray:
        """[ids, numbers] of the events within a horizon."""
        guesses = self.inputs.type_guesses(self.ids).astype(np.float64)
        return (within.type_weights[:, None] @ (guesses / guesses.sum(2, keepdims=True)))[:, 0, numbers]

    def remaining(self, levels: np.ndarray) -> np.ndarray:
        """[ids, levels] the time from now to the id's last event, given that it has another."""
        cdf = np.pad(-np.expm1(-self.prediction.last_hazards.cumsum(1).numpy()), ((0, 0), (1, 0)))
        segments = (cdf[:, None, 1:-1] < levels[:, None]).sum(2)
        low, high = (np.take_along_axis(cdf, segments + step, 1) for step in (0, 1))
        wanted, scaled = np.minimum((levels - low) / np.maximum(high - low, 1e-300), 1), self.inputs.timers.scaled

        def waits(even: np.ndarray) -> np.ndarray:
            return scaled.to_waits(self.ids, EDGES[segments] + LENGTHS[segments] * even)

        even = np.full(wanted.shape, 0.5)
        for step in 0.5 ** np.arange(2, BISECTIONS + 2):
            even = even + np.where(self._shares(segments, waits(even), even)["last"] < wanted, step, -step)
        return waits(even)


def _mean_if_any(paces: np.ndarray) -> np.ndarray:
    return mean_if_any(torch.from_numpy(paces)).numpy()
