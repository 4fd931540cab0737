"""Format 2 has a chain of ratios for a calendar, and networks that answer each on their own."""

from __future__ import annotations

import numpy as np
from torch import Tensor, nn

from surf_hf.clock.rate_fit import fit_rate
from surf_hf.clock.rate_model import RateModel
from surf_hf.features.count.inputs import count_inputs
from surf_hf.features.horizon.inputs import HorizonInputs
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.statistics_arrays import to_arrays
from surf_hf.forecasting.count.columns import count_columns
from surf_hf.forecasting.counts_by_id import id_count_columns
from surf_hf.forecasting.futures import held_to_counts
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.next_event.forecast import Forecast
from surf_hf.legacy.count_columns import independent_columns
from surf_hf.legacy.count_network import NearCountNetwork, near_inputs
from surf_hf.legacy.horizons import NoTimerLayers, SeparateHorizons, TrustingInputs, in_file_order
from surf_hf.legacy.ratio_chain import Rhythm
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.modeling.horizon.timer_layers import TimerLayers
from surf_hf.modeling.next_event.type_heads import AffinityLayers
from surf_hf.sequences.canonical_order import in_canonical_order, twin_numbers


class NoAffinityLayers(nn.Module):
    def __init__(self, _size: int) -> None:
        super().__init__()

    def embed(self, _affinities: Tensor) -> float:
        return 0.0

    def logits(self, _affinities: Tensor, _hidden: Tensor) -> float:
        return 0.0


def arrays_without_affinities(statistics: ContextStatistics) -> dict[str, np.ndarray]:
    return {name: array for name, array in to_arrays(statistics).items() if "affinity_" not in name}


REPLACEMENTS = {
    AffinityLayers: NoAffinityLayers,
    to_arrays: arrays_without_affinities,
    RateModel: Rhythm,
    fit_rate: Rhythm.fit,
    count_inputs: near_inputs,
    CountNetwork: NearCountNetwork,
    TimerLayers: NoTimerLayers,
    Horizons: SeparateHorizons,
    in_canonical_order: in_file_order,
    twin_numbers: lambda log: np.arange(len(log)),
    HorizonInputs: TrustingInputs,
    held_to_counts: Forecast.collect,
    count_columns: independent_columns,
    id_count_columns: independent_columns,
}
