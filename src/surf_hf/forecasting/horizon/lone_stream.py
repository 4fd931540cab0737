"""A lone stream has no other ids to be compared with, so the count network says how many events it will have."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from scipy import special

from surf_hf.features.count.inputs import CountInputs
from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.features.horizon.segments import ENDS
from surf_hf.forecasting.count.group_counts import EVEN_LEVELS, CountDistributions
from surf_hf.forecasting.count.value_sums import RECENT_VALUES
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, count_spreads
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.modeling.quantile_knots import knot_scores, quantiles_at


def with_counted_paces(
    model: SurFPreTrainedModel, histories: IdSums, prediction: HorizonPrediction
) -> HorizonPrediction:
    """The times are already on the calendar's clock, so the count network reads them as plain numbers."""
    inputs = CountInputs(histories.log.times, np.zeros(len(histories.log.times)), -1.0, 0.0, None, has_calendar=False)
    roots = torch.from_numpy(CountDistributions.predict(model, inputs, 1, np.zeros_like(ENDS), ENDS).roots[0]).double()
    scores = knot_scores(roots)
    empty = torch.special.ndtr(torch.from_numpy(np.array([np.interp(1, row, scores, left=-9) for row in roots])))[
        :, None
    ]

    def counts_if_any(levels: torch.Tensor) -> torch.Tensor:
        """Spread over the half a unit on either side."""
        return quantiles_at(roots, empty + (1 - empty) * levels).clamp(min=1.001) ** 2 - 0.5

    means = counts_if_any(torch.from_numpy(EVEN_LEVELS)).round().mean(1).cummax(0).values + 1e-6
    # The inverse of `mean_if_any`.
    paces = means + torch.from_numpy(special.lambertw(-(means * (-means).exp()).numpy()).real)
    deviations = (counts_if_any(torch.special.ndtr(scores)) / means[:, None]).log()
    prediction = replace(
        prediction,
        paces=paces.nan_to_num().clamp(min=0).cummax(0).values[None],
        count_offsets=(deviations / count_spreads(means)[:, None])[None],
    )
    if histories.log.values is None:
        return prediction
    values = histories.log.values[-RECENT_VALUES:]
    variances = (values.var() / (values.mean() ** 2 + 1e-3) * (1 / means + 1 / len(values))).log1p()[:, None]
    middle = deviations[:, len(scores) // 2, None]
    spreads = scores.sign() * ((deviations - middle) ** 2 + variances * scores**2).sqrt()
    return replace(prediction, value_offsets=((middle + spreads - variances / 2) / VALUE_SPREAD)[None])
