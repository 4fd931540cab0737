"""Continues histories one event at a time, from a cache."""

from __future__ import annotations

import numpy as np
import torch

from surf_hf.data.features.tokens import token_features
from surf_hf.data.features.view import View
from surf_hf.forecasting.cache import RolloutCache, SharedPast
from surf_hf.forecasting.outlook import Outlook
from surf_hf.forecasting.task import Encoded, Task
from surf_hf.modeling.network import evaluating


class Decoder:
    """Paths that branch from encoded histories. `owners`, sorted, gives each path's place in `encoded`."""

    def __init__(self, task: Task, encoded: Encoded, owners: np.ndarray, max_steps: int) -> None:
        self.model, self.spec, self.summary = task.model, task.spec, encoded.view.summary
        self.task, self.lasts = task, encoded.packed.targets
        self.recent = self.spec.recent(task.streams, encoded.packed.targets).take(owners)
        shared = SharedPast.gather(encoded.rows, encoded.inputs, self.spec.lookback)
        self.cache = RolloutCache(shared, self._tensor(owners), self.spec.lookback, max_steps)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, device=self.model.device)

    def keep(self, paths: np.ndarray) -> None:
        self.recent = self.recent.take(paths)
        self.cache.keep(self._tensor(paths))

    def append(self, gaps: np.ndarray, types: np.ndarray) -> Outlook:
        """Add one event to each path, and look ahead from it."""
        if self.cache.steps == self.spec.lookback // 2 and len(self.task.streams) == 1:
            # The real events are passing out of reach. Without them in the summary, paths would learn only from
            # themselves, and drift.
            self.summary = self.task.summary_with_past(int(self.lasts[0]) + 1)
        self.recent = self.recent.after(gaps, types)
        view, type_ids = View.of(self.recent, self.summary), self._tensor(types)
        features = self._tensor(token_features(view, statistics=self.spec.statistics))
        with evaluating(self.model):
            self.cache.advance(type_ids)
            states = self.model.encoder(features, type_ids, self.cache)
        return Outlook.of(self.model, view, states)
