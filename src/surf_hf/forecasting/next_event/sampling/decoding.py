"""Continues histories one event at a time, from a cache."""

from __future__ import annotations

import numpy as np
import torch

from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.event_features import event_features
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.forecasting.next_event.predictive_distribution import Encoding, PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import Encoded, EncodedRows, PreparedInputs
from surf_hf.forecasting.next_event.sampling.cache import RolloutCache, SharedPast
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating


class _ClockDecoder:
    """The paths on one clock."""

    def __init__(self, model: SurFPreTrainedModel, rows: EncodedRows, owners: np.ndarray, max_steps: int) -> None:
        self.model, self.spec = model, model.config.input_spec
        self.recent = self.spec.recent(rows.streams, rows.packed.targets).take(owners)
        shared = SharedPast.gather(rows.attention, rows.inputs, self.spec.lookback)
        self.cache = RolloutCache(shared, self._tensor(owners), self.spec.lookback, max_steps)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, device=self.model.device)

    def keep(self, paths: np.ndarray) -> None:
        self.recent = self.recent.take(paths)
        self.cache.keep(self._tensor(paths))

    def append(
        self,
        gaps: np.ndarray,
        types: np.ndarray,
        values: np.ndarray | None,
        statistics: ContextStatistics,
        *,
        on_calendar: bool,
    ) -> Encoding:
        self.recent = self.recent.after(gaps, types, values)
        history, type_ids = NormalisedHistory.of(self.recent, statistics), self._tensor(types)
        features = self._tensor(event_features(history, self.spec, on_calendar=on_calendar))
        with evaluating(self.model):
            self.cache.advance(type_ids)
            return Encoding(history, self.model.encoder(features, type_ids, self.cache))


class Decoder:
    """Paths that branch from encoded histories. `owners`, sorted, gives each path's place in `encoded`."""

    def __init__(self, prepared: PreparedInputs, encoded: Encoded, owners: np.ndarray, max_steps: int) -> None:
        self.prepared, self.statistics, self.lasts = prepared, encoded.history.statistics, encoded.packed.targets
        self.clocks = [_ClockDecoder(prepared.model, rows, owners, max_steps) for rows in encoded.by_clock]

    def keep(self, paths: np.ndarray) -> None:
        for decoder in self.clocks:
            decoder.keep(paths)

    def append(self, gaps: np.ndarray, types: np.ndarray, values: np.ndarray | None = None) -> PredictiveDistribution:
        """Add one event to each path, and look ahead from it."""
        prepared, wall, clock, calendar = self.prepared, self.clocks[0], self.statistics.clock, None
        if wall.cache.steps == prepared.spec.lookback // 2 and len(prepared.streams) == 1 and prepared.folds_histories:
            # The real events are passing out of reach. Without them in the statistics, paths would learn only from
            # themselves, and drift.
            self.statistics = prepared.statistics_with(prepared.past_before(int(self.lasts[0]) + 1), clock)
        if clock is not None and self.statistics.on_calendar is not None and wall.recent.times is not None:
            elapsed = clock.elapsed(wall.recent.times, gaps)
            calendar = self.clocks[1].append(elapsed, types, values, self.statistics.on_calendar, on_calendar=True)
        encoding = wall.append(gaps, types, values, self.statistics, on_calendar=False)
        return PredictiveDistribution.of(prepared.model, encoding, calendar)
