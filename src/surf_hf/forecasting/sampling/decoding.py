"""Continues histories one event at a time, from a cache."""

from __future__ import annotations

import numpy as np
import torch

from surf_hf.features.normalised_history import NormalisedHistory
from surf_hf.forecasting.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.prepared_inputs import Encoded, PreparedInputs
from surf_hf.forecasting.sampling.cache import RolloutCache, SharedPast
from surf_hf.modeling.modeling_surf import evaluating


class Decoder:
    """Paths that branch from encoded histories. `owners`, sorted, gives each path's place in `encoded`."""

    def __init__(self, prepared: PreparedInputs, encoded: Encoded, owners: np.ndarray, max_steps: int) -> None:
        self.model, self.spec, self.statistics = prepared.model, prepared.spec, encoded.history.statistics
        self.prepared, self.lasts = prepared, encoded.packed.targets
        self.recent = self.spec.recent(prepared.streams, encoded.packed.targets).take(owners)
        shared = SharedPast.gather(encoded.rows, encoded.inputs, self.spec.lookback)
        self.cache = RolloutCache(shared, self._tensor(owners), self.spec.lookback, max_steps)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, device=self.model.device)

    def keep(self, paths: np.ndarray) -> None:
        self.recent = self.recent.take(paths)
        self.cache.keep(self._tensor(paths))

    def append(self, gaps: np.ndarray, types: np.ndarray) -> PredictiveDistribution:
        """Add one event to each path, and look ahead from it."""
        if self.cache.steps == self.spec.lookback // 2 and len(self.prepared.streams) == 1:
            # The real events are passing out of reach. Without them in the statistics, paths would learn only from
            # themselves, and drift.
            self.statistics = self.prepared.statistics_with_past(int(self.lasts[0]) + 1)
        self.recent = self.recent.after(gaps, types)
        history, type_ids = NormalisedHistory.of(self.recent, self.statistics), self._tensor(types)
        features = self._tensor(token_features(history, with_statistics=self.spec.reads_statistics))
        with evaluating(self.model):
            self.cache.advance(type_ids)
            states = self.model.encoder(features, type_ids, self.cache)
        return PredictiveDistribution.of(self.model, history, states)
