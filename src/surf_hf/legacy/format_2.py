"""Format 2 has a chain of ratios for a calendar, and networks that answer each on their own."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.rate_fit import fit_rate
from surf_hf.clock.rate_model import RateModel
from surf_hf.features.count.inputs import count_inputs
from surf_hf.features.horizon.inputs import HorizonInputs
from surf_hf.forecasting.count.columns import count_columns
from surf_hf.forecasting.counts_by_id import id_count_columns
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.legacy.count_columns import independent_columns
from surf_hf.legacy.count_network import NearCountNetwork, near_inputs
from surf_hf.legacy.horizons import NoTimerLayers, SeparateHorizons, TrustingInputs, in_file_order
from surf_hf.legacy.ratio_chain import Rhythm
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.modeling.horizon.timer_layers import TimerLayers
from surf_hf.sequences.canonical_order import in_canonical_order, twin_numbers

REPLACEMENTS = {
    RateModel: Rhythm,
    fit_rate: Rhythm.fit,
    count_inputs: near_inputs,
    CountNetwork: NearCountNetwork,
    TimerLayers: NoTimerLayers,
    Horizons: SeparateHorizons,
    in_canonical_order: in_file_order,
    twin_numbers: lambda log: np.arange(len(log)),
    HorizonInputs: TrustingInputs,
    count_columns: independent_columns,
    id_count_columns: independent_columns,
}
