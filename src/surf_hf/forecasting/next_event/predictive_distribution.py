"""What a model expects after each of a batch of positions, as NumPy arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from surf_hf.features.batches import to_tensors
from surf_hf.features.next_event.bins import NUM_CELLS
from surf_hf.features.next_event.event_features import clock_features
from surf_hf.features.next_event.head_features import NextValue, WaitEvidence
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.windows import head_inputs
from surf_hf.forecasting.next_event.two_clocks import TwoClockWaits
from surf_hf.modeling.layers import gauss_legendre
from surf_hf.modeling.modeling_surf import Prediction, SurFPreTrainedModel, evaluating
from surf_hf.modeling.next_event.waits import WaitDistribution

QUANTILE_POINTS = 32  # for averaging over the wait where no closed form serves
MEAN_POINTS = 1024


class Encoding(NamedTuple):
    """Positions on one clock, with the encoder's states for times and for types."""

    history: NormalisedHistory
    states: tuple[Tensor, Tensor]

    def take(self, positions: np.ndarray) -> Encoding:
        index = torch.as_tensor(positions, device=self.states[0].device)
        return Encoding(self.history.take(positions), (self.states[0][index], self.states[1][index]))


@dataclass(frozen=True)
class PredictiveDistribution:
    """Waits are [positions, points] and count from each position's `silence`, the time known to have passed empty."""

    model: SurFPreTrainedModel
    encodings: Sequence[Encoding]  # on the wall clock, and then on the calendar's if there is one
    prediction: Prediction
    waits: WaitDistribution | TwoClockWaits
    silence: np.ndarray  # [positions, 1]

    @classmethod
    def of(
        cls,
        model: SurFPreTrainedModel,
        encodings: Sequence[Encoding],
        inputs: Sequence[dict[str, Tensor]] = (),
        dtype: torch.dtype = torch.float32,
    ) -> PredictiveDistribution:
        """The heads' `inputs`, for each clock, are computed if they are not given."""
        wall, calendar, spec = encodings[0], encodings[-1], model.config.input_spec
        history, clock = wall.history, wall.history.statistics.clock
        inputs = inputs or [
            to_tensors(head_inputs(each.history, spec, with_types=each is wall), model.device) for each in encodings
        ]
        with evaluating(model):
            prediction = model.predict(*wall.states, inputs[0], dtype)
            waits: WaitDistribution | TwoClockWaits = prediction.waits
            if calendar is not wall and clock is not None and history.times is not None:
                evidence = torch.as_tensor(clock_features(history, calendar.history), device=model.device)
                logits = model.clock_logits(wall.states[0], calendar.states[0], evidence)
                second = model.predict_waits(calendar.states[0], inputs[1], dtype)
                waits = TwoClockWaits.of(prediction.waits, second, logits, clock, history.times)
        return cls(model, encodings, prediction, waits, np.zeros((len(history), 1)))

    @property
    def wall(self) -> Encoding:
        return self.encodings[0]

    @property
    def history(self) -> NormalisedHistory:
        return self.wall.history

    def after(self, silence: np.ndarray) -> PredictiveDistribution:
        return replace(self, silence=silence[:, None])

    def take(self, positions: np.ndarray) -> PredictiveDistribution:
        """These positions, which may repeat, with no silence."""
        return PredictiveDistribution.of(self.model, [each.take(positions) for each in self.encodings])

    def _value_weights(self) -> np.ndarray:
        with evaluating(self.model):
            return _array(self.model.value_weights(self.wall.states[0]))

    def value_quantiles(self, type_chances: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Returns the next value's quantiles, `[positions, levels]`, or NaN where no value has been seen."""
        return NextValue(self.history, type_chances).quantiles(self._value_weights(), levels)

    def sample_values(self, types: np.ndarray, generator: torch.Generator) -> np.ndarray | None:
        """Returns a value for each sampled type, or None if the histories have no values."""
        if self.history.values is None:
            return None
        uniforms = torch.empty(2, len(types), device=generator.device).uniform_(generator=generator)
        chances = (types[:, None] == np.arange(self.history.statistics.num_types)).astype(np.float32)
        return NextValue(self.history, chances).sample(self._value_weights(), _array(uniforms))

    @torch.inference_mode()
    def sample(self, generator: torch.Generator) -> np.ndarray:
        """Returns a sampled gap for each position, ignoring any silence."""
        return _array(self.waits.sample(generator))[:, 0]

    @torch.inference_mode()
    def sample_types(self, gaps: np.ndarray, generator: torch.Generator) -> np.ndarray:
        if self.history.statistics.num_types == 1:
            return np.zeros(len(gaps), np.int64)
        totals = self.type_logits(gaps).softmax(1).cumsum(1)
        levels = torch.empty_like(totals[:, :1]).uniform_(generator=generator)
        return (totals[:, :-1] <= levels * totals[:, -1:]).sum(1).cpu().numpy()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.waits.location.device)

    @cached_property
    def _spent(self) -> np.ndarray:
        """Λ of the silence."""
        return _array(self.waits.cumulative(self._tensor(self.silence))) if self.silence.any() else self.silence

    def cumulative(self, waits: np.ndarray) -> np.ndarray:
        return np.maximum(_array(self.waits.cumulative(self._tensor(self.silence + waits))) - self._spent, 0)

    def log_density(self, waits: np.ndarray) -> np.ndarray:
        return _array(self.waits.log_density(self._tensor(self.silence + waits))) + self._spent

    def inverse(self, noise: np.ndarray) -> np.ndarray:
        waits = _array(self.waits.inverse(self._tensor(self._spent + noise))) - self.silence
        return np.where(noise > 0, np.maximum(waits, 0), 0.0)

    def mean(self) -> np.ndarray:
        """Returns the mean wait, `[positions]`, capped at the longest gap seen."""
        if not self.silence.any():
            return _array(self.waits.mean())[:, 0]
        # The integral of the survival function, by the trapezoid rule in log time.
        waits = self.history.longest[:, None] * np.geomspace(1e-12, 1, MEAN_POINTS)
        waits = np.sort(np.minimum(np.c_[waits, self._quantile_nodes()[0]], waits[:, -1:]), axis=1)
        return waits[:, 0] + np.trapezoid(np.exp(-self.cumulative(waits)), waits, axis=1)

    def _quantile_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        levels, weights = map(_array, gauss_legendre(QUANTILE_POINTS, self.waits.location))
        return self.inverse(np.tile(-np.log1p(-levels), (len(self.history), 1))), weights

    @cached_property
    def _evidence(self) -> WaitEvidence:
        return WaitEvidence(self.history)

    def _type_logits(self, cells: np.ndarray, gaps: np.ndarray | None = None) -> Tensor:
        outcome = {"cells": self._tensor(cells)}
        if gaps is not None:
            outcome["waits"] = self._tensor(
                np.where(self.history.has_scale, np.maximum(gaps, self.history.tie_gap), np.nan)
            )
        if self.model.config.type_head == "label_free":
            outcome["wait_features"] = self._tensor(self._evidence.features(cells))
        with torch.inference_mode():
            return self.prediction.type_logits(outcome)

    def type_logits(self, gaps: np.ndarray) -> Tensor:
        """Returns the next type's logits, `[positions, types]`, given the whole gap since the last event."""
        return self._type_logits(self.history.cells(gaps[:, None])[:, 0], gaps)

    def type_chances(self, gaps: np.ndarray) -> np.ndarray:
        """Returns the probabilities of those logits."""
        return _array(self.type_logits(gaps).double().softmax(1))

    def cumulative_by_type(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Returns each type's intensity, integrated between two `[positions]` whole gaps, `[positions, types]`."""
        edges = np.c_[low, self.history.cell_edges().clip(low[:, None], high[:, None]), high]
        rises = np.diff(_array(self.waits.cumulative(self._tensor(edges), rising=True)))
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        return sum(rise[:, None] * self.type_chances(gaps) for rise, gaps in zip(rises.T, middles.T, strict=True))

    def type_probabilities(self) -> np.ndarray:
        """Returns the next type's probabilities, `[positions, types]`, whatever the wait turns out to be."""
        history = self.history
        if history.statistics.num_types == 1:
            return np.ones((len(history), 1))
        if self.model.config.type_head == "intensity":
            waits, weights = self._quantile_nodes()
            chances = np.tile(weights, (len(history), 1))
            logits = (self.type_logits(gaps) for gaps in (self.silence + waits).T)
        else:
            edges = np.c_[self.silence, np.maximum(history.cell_edges(), self.silence)]
            cumulative = _array(self.waits.cumulative(self._tensor(edges), rising=True))
            chances = np.maximum(-np.diff(np.exp(cumulative[:, :1] - cumulative), append=0), 0)
            cells = np.where(history.has_scale[:, None], np.arange(NUM_CELLS), NUM_CELLS // 2)
            logits = (self._type_logits(column) for column in cells.T)
        return sum(
            chance[:, None] * _array(given.double().softmax(1)) for chance, given in zip(chances.T, logits, strict=True)
        )


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy().astype(np.float64, copy=False)
