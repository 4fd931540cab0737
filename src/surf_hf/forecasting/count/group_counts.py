"""The count network's answers for some groups of a log's events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from surf_hf.features.batches import to_tensors
from surf_hf.features.count.inputs import count_inputs
from surf_hf.features.count.past_counts import PastCounts
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.modeling.quantile_knots import NUM_KNOTS, quantiles_at

MAX_PERIODS_AT_ONCE = 1024
EVEN_LEVELS = (np.arange(64) + 0.5) / 64


@dataclass(frozen=True)
class CountDistributions:
    means: np.ndarray  # [groups, periods]
    roots: np.ndarray  # [groups, periods, knots] as in `CountPrediction`
    scales: np.ndarray  # [groups, periods] by which the network's counts are multiplied

    @classmethod
    def predict(
        cls, model: SurFPreTrainedModel, past: PastCounts, num_groups: int, begins: np.ndarray, ends: np.ndarray
    ) -> CountDistributions:
        assert model.count_network is not None
        size, inputs = num_groups * len(begins), model.config.format.choose(count_inputs)
        means, roots = np.zeros(size), np.zeros((size, NUM_KNOTS), np.float32)
        for first in range(0, size, MAX_PERIODS_AT_ONCE):
            rows = np.arange(first, min(first + MAX_PERIODS_AT_ONCE, size))
            groups, periods = np.divmod(rows, len(begins))
            with evaluating(model):
                found = model.count_network(
                    to_tensors(inputs(past, groups, begins[periods], ends[periods]), model.device)
                )
            means[rows], roots[rows] = found.means.cpu().numpy(), found.roots.cpu().numpy()
        shape = (num_groups, len(begins))
        return cls(means.reshape(shape), roots.reshape(*shape, NUM_KNOTS), np.ones(shape))

    def periods(self, places: slice | np.ndarray) -> CountDistributions:
        return CountDistributions(self.means[:, places], self.roots[:, places], self.scales[:, places])

    def groups(self, places: np.ndarray) -> CountDistributions:
        return CountDistributions(self.means[places], self.roots[places], self.scales[places])

    @classmethod
    def of_groups(cls, parts: Sequence[CountDistributions]) -> CountDistributions:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("means", "roots", "scales")))

    def with_means(self, means: np.ndarray) -> CountDistributions:
        return CountDistributions(means, self.roots, self.scales * means / np.maximum(self.means, 1e-300))

    def quantiles(self, levels: np.ndarray, groups: slice = slice(None)) -> np.ndarray:
        """[groups, periods, levels]"""
        roots = (
            quantiles_at(torch.from_numpy(self.roots[groups]).double(), torch.from_numpy(levels)).clamp(min=0).numpy()
        )
        scaled = np.floor((roots**2 - 0.5) * self.scales[groups, :, None] + 0.5)
        # Markov's inequality: a period that is all but surely empty has no other quantile.
        return scaled.clip(0, np.floor(self.means[groups, :, None] / (1 - levels))).astype(np.int64)

    def variances(self) -> np.ndarray:
        return self.quantiles(EVEN_LEVELS).var(2)
