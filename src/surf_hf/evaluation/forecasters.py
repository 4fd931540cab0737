"""What a protocol asks of a forecaster, and SurF in that role."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.forecasting.next_event.scoring import event_scores
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.streams import Streams


class Continuations(NamedTuple):
    gaps: np.ndarray  # [sequences, samples, steps]
    types: np.ndarray


class Forecaster(Protocol):
    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        """For each event after its sequence's first: time_nll, mark_nll, residual, expected_gap and predicted_type.

        A forecaster without a distribution gives only the last two.
        """

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations: ...


@dataclass(frozen=True)
class SurFForecaster:
    model: SurFPreTrainedModel
    labels: list[str]
    context: Streams | None = None
    show_progress: bool = False

    def _prepared(self, streams: Streams) -> PreparedInputs:
        context = None if self.context is None else self.context.to_log(self.labels)
        return PreparedInputs(self.model, streams.to_log(self.labels), context)

    def _numbers(self, prepared: PreparedInputs) -> np.ndarray:
        """The protocol's number for each of the task's labels; -1 for those that only the model knows."""
        numbers = {label: number for number, label in enumerate(self.labels)}
        return np.array([numbers.get(label, -1) for label in prepared.labels])

    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        prepared = self._prepared(streams)
        scores = event_scores(prepared, show_progress=self.show_progress)
        return scores | {"predicted_type": self._numbers(prepared)[scores["predicted_type"]]}

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations:
        prepared, shape = self._prepared(histories), (len(histories), samples, steps)
        waits, types = np.zeros(shape), np.zeros(shape, np.int64)
        for step in Rollout(
            prepared, num_samples=samples, num_events=steps, seed=seed, show_progress=self.show_progress
        ):
            waits[step.sequences, step.samples, step.number] = step.waits
            types[step.sequences, step.samples, step.number] = step.types
        return Continuations(np.diff(waits, prepend=0), self._numbers(prepared)[types])
