"""The model that users hold. Its methods only hand over."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from transformers import AutoModel

from surf_hf.errors import InputError
from surf_hf.forecasting.by_id.table import predict_df
from surf_hf.forecasting.forecast import Forecast
from surf_hf.forecasting.next_event import NextEvent
from surf_hf.forecasting.noise import from_noise, to_noise
from surf_hf.forecasting.prepared_inputs import PreparedInputs
from surf_hf.forecasting.sampling.rollouts import Rollout
from surf_hf.forecasting.scoring import score
from surf_hf.limits import MAX_ROLLOUT_EVENTS
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel

if TYPE_CHECKING:
    import pandas as pd
    from datasets import Dataset

Marks = Sequence[Any] | np.ndarray | None


class SurFForEventForecasting(SurFCheckpointModel):
    """Forecasts streams of timestamped events.

    Arguments that several methods share:
        times: One history's event times, as sorted numbers in any unit.
        marks: The type of each event. Labels are compared and returned as text.
        context: Other sequences of the same kind, which are read but not trained on: a Dataset from `load_events`,
            or a list of `{"time": [...], "mark": [...]}`.
        now: Nothing has happened between the last event and this time, from which waits and `horizon` count.
        start: When watching began, if that is known. The history may then be empty.
    """

    def _prepared(self, times: ArrayLike, marks: Marks, context: Any, start: float | None = None) -> PreparedInputs:
        return PreparedInputs(self, [{"time": times, "mark": marks, "start": start}], context, "the history")

    def next_event(
        self,
        times: ArrayLike,
        marks: Marks = None,
        *,
        context: Any = None,
        now: float | None = None,
        start: float | None = None,
    ) -> NextEvent:
        """The distribution of the next event's wait and type."""
        return NextEvent(self._prepared(times, marks, context, start), now)

    def forecast(
        self,
        times: ArrayLike,
        marks: Marks = None,
        *,
        num_events: int | None = None,
        horizon: float | None = None,
        num_samples: int = 100,
        context: Any = None,
        now: float | None = None,
        seed: int | None = None,
        start: float | None = None,
        max_events: int = MAX_ROLLOUT_EVENTS,
        show_progress: bool = False,
    ) -> Forecast:
        """Sampled futures of `num_events` events, or up to `horizon` after `now`, whichever ends first.

        With only a horizon, a path stops after `max_events`, with a warning.
        """
        prepared = self._prepared(times, marks, context, start)
        rollout = Rollout(
            prepared,
            num_samples=num_samples,
            num_events=num_events,
            horizon=horizon,
            now=now,
            seed=seed,
            max_events=max_events,
            show_progress=show_progress,
        )
        return Forecast.collect(rollout, float(prepared.last_times[0] if now is None else now))

    def score(self, sequences: Any, *, context: Any = None, show_progress: bool = False) -> Dataset:
        """One row a sequence, with a list entry for each of its events 2..N.

        The columns are `time_nll` (in the data's unit), `mark_nll` (given the true gap), `residual` (Λ of the gap),
        and `expected_gap` and `predicted_mark` (made without seeing the event). The time columns are NaN where
        nothing before the event gives a time scale.
        """
        return score(PreparedInputs(self, sequences, context), show_progress=show_progress)

    def to_noise(self, times: ArrayLike, marks: Marks = None, *, context: Any = None) -> np.ndarray:
        """The N - 1 gaps rescaled by Λ: independent Exp(1) if the model is right. NaN where there is no time scale."""
        return to_noise(self._prepared(times, marks, context))

    def from_noise(
        self, noise: ArrayLike, marks: Marks = None, *, start: float = 0.0, context: Any = None
    ) -> np.ndarray:
        """The N times, the first at `start`, that `to_noise` maps to these N - 1 values. `marks` has N labels."""
        noise = np.asarray(noise, np.float64)
        if noise.ndim != 1 or (marks is not None and len(marks) != len(noise) + 1):
            raise InputError("Noise must be a flat list, with one value fewer than there are marks.")
        return from_noise(self._prepared(np.zeros(len(noise) + 1), marks, context), noise, start)

    def predict_df(self, df: Any, **options: Any) -> pd.DataFrame:
        """One row of answers for each id of an event log. `forecasting.by_id.table.predict_df` lists the options."""
        return predict_df(self, df, **options)

    def fit(
        self, train: Any, validation: Any = None, *, max_seconds: float | None = None, seed: int = 0, **options: Any
    ) -> SurFForEventForecasting:
        """A new model, fine-tuned on `train`. The options are those of `training.finetuning.FitOptions`."""
        from surf_hf.training.finetuning import fit  # Accelerate is slow to import

        return fit(self, train, validation, max_seconds=max_seconds, seed=seed, **options)


AutoModel.register(SurFConfig, SurFForEventForecasting, exist_ok=True)
