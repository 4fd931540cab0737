"""Format 2 has a chain of ratios for a calendar, no affinities between types, no timers, and few baselines."""

from __future__ import annotations

from collections.abc import Mapping

from torch import Tensor, nn

from surf_hf.clock.rate_fit import fit_rate
from surf_hf.clock.rate_model import RateModel
from surf_hf.legacy.horizons import NoTimerLayers
from surf_hf.legacy.ratio_chain import Rhythm
from surf_hf.modeling.count.network import MAX_SHIFT, CountNetwork, CountPrediction
from surf_hf.modeling.horizon.timer_layers import TimerLayers
from surf_hf.modeling.next_event.type_heads import AffinityLayers
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets


class RecentCountNetwork(CountNetwork):
    """It weighs only the baselines of the recent past, which have no track records."""

    @property
    def output_sizes(self) -> list[int]:
        return [sum(self.inputs.baselines.values())] * 2 + [1, 1, NUM_KNOTS + 1]

    def forward(self, inputs: Mapping[str, Tensor]) -> CountPrediction:
        baselines = inputs["count_baselines"]
        for_mean, for_median, shift, noise, shape = self.outputs(inputs["count_features"])
        means = (for_mean.softmax(-1) * baselines).sum(-1) * (MAX_SHIFT * (shift[..., 0] / MAX_SHIFT).tanh()).exp()
        centres = (for_median.softmax(-1) * (baselines + 0.5).sqrt()).sum(-1, keepdim=True)
        spreads = (0.16 + (0.12 * noise.clamp(max=4).exp() * centres) ** 2).sqrt()
        return CountPrediction(means, centres + spreads * knot_offsets(shape))


class NoAffinityLayers(nn.Module):
    def __init__(self, _size: int) -> None:
        super().__init__()

    def embed(self, _affinities: Tensor) -> float:
        return 0.0

    def logits(self, _affinities: Tensor, _hidden: Tensor) -> float:
        return 0.0


REPLACEMENTS = {
    AffinityLayers: NoAffinityLayers,
    RateModel: Rhythm,
    fit_rate: Rhythm.fit,
    CountNetwork: RecentCountNetwork,
    TimerLayers: NoTimerLayers,
}
