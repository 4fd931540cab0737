"""A lone stream has no other ids to be compared with, so the count network says how many events it will have."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import ndtr

from surf_hf.forecasting.count.columns import value_sums
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import GroupForecast
from surf_hf.forecasting.count.value_sums import DRAW_LEVELS, value_quantiles
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.modeling.quantile_knots import knot_scores, quantiles_at

SURE_CHANCE = 0.9  # above this the next-event network has seen a timer, and the mean is at least its chance
MAX_BURST = 3.0  # by how much the count, given any event, may pass the count network's own figure for that


@dataclass(frozen=True)
class LoneHorizon(WithinHorizon):
    """Its sums are drawn from its recent values, which suits gains and losses of very different sizes."""

    recent_values: np.ndarray

    def value_quantiles(self, levels: np.ndarray) -> np.ndarray:
        means = self.mean_values * self.value_unit
        return value_quantiles(self.count_quantiles(DRAW_LEVELS), self.recent_values, means, levels, 0)


@dataclass(frozen=True)
class LoneCount:
    """The count network's forecast from the end of the past to a later moment."""

    found: GroupForecast
    empty: float  # its own chance of no event

    @classmethod
    def of(cls, model: SurFPreTrainedModel, past: CountedPast, end: float) -> LoneCount:
        found = GroupForecast.of_whole(model, past, np.array([past.until, max(end, past.until)]))
        roots = torch.from_numpy(found.counts.roots[0]).double()
        # The count is 0 where its root is below this.
        least = np.sqrt(0.5 + 0.5 / max(float(found.counts.scales[0, 0]), 1e-9))
        return cls(found, float(ndtr(np.interp(least, roots[0], knot_scores(roots), left=-9))))

    def mean(self, chance: float) -> float:
        """Given the next-event network's `chance` of any event."""
        mean = float(self.found.counts.means[0, 0])
        mean = min(mean, MAX_BURST * chance * max(mean / max(1 - self.empty, 0.01), 1))
        return max(mean, chance) if chance > SURE_CHANCE else mean


def lone_horizon(model: SurFPreTrainedModel, past: CountedPast, end: float, own: WithinHorizon) -> WithinHorizon:
    """`own` has the next-event network's chance of any event, and the horizon network's types."""
    count = LoneCount.of(model, past, end)
    found, empty = count.found, count.empty
    roots, scale = torch.from_numpy(found.counts.roots[0]).double(), float(found.counts.scales[0, 0])
    scores = knot_scores(roots)
    counts = ((quantiles_at(roots, empty + (1 - empty) * torch.special.ndtr(scores)) ** 2 - 0.5) * scale).clamp(
        min=0.51
    )
    mean = np.array([count.mean(own.chances[0])])
    chance = np.minimum(own.chances, mean)
    within = replace(
        own, chances=chance, counts_if_any=np.maximum(mean / np.maximum(chance, 1e-300), 1), count_knots=counts.log()
    )
    if past.events.values is None:
        return within
    values, sums = value_sums(past, found)
    mean_values = sums[:, 0] / np.maximum(found.counts.means[:, 0], 1e-300)
    return LoneHorizon(**vars(within) | {"mean_values": mean_values, "value_unit": 1.0}, recent_values=values.recent)
