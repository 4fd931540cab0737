"""The columns of `predict_df` that say what is already known of each id."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.features.horizon.attribute_scores import latest_values
from surf_hf.forecasting.log_cutoff import LogCutoff


def past_columns(cutoff: LogCutoff, taken: Collection[str]) -> dict[str, Any]:
    """An attribute goes under its own name, unless that is `taken` or one of these."""
    log = cutoff.sequences
    has_events, lasts = log.lengths > 0, log.offsets[1:] - 1

    def latest(column: Any) -> Any:
        return pd.api.extensions.take(column, np.where(has_events, lasts, -1), allow_fill=True)

    columns = {
        "first_time": pd.Series(cutoff.axis.to_instants(np.r_[log.times, np.nan][log.offsets[:-1]])).where(has_events)
    }
    if log.is_marked:
        columns["last_type"] = latest(np.array(log.labels, object)[log.codes])
    if log.values is not None and cutoff.prepared.has_values:
        columns["past_value"] = np.bincount(log.owners, np.nan_to_num(log.values), len(log))
    for name, column in log.attributes.items():
        found = latest(column[latest_values(log, name)])
        title = f"attribute[{name}]" if name in taken or name in columns else name
        columns[title] = np.asarray(found, object) if isinstance(found, pd.Categorical) else found
    return columns
