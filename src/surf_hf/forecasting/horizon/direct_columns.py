"""The columns of `predict_df` that the horizon network gives."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.local_time import DAY
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.forecasting.horizon.horizons import IdHorizons, id_horizons
from surf_hf.forecasting.horizon.next_events import NextEvents
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.quantile_columns import quantile_columns, share_quantiles

Columns = dict[str, np.ndarray]
ONLY_TYPE = 0.999  # the share above which a type's count is the whole count


def direct_columns(
    cutoff: LogCutoff,
    scaled: ScaledLog,
    answers: NextEvents,
    *,
    levels: np.ndarray,
    horizon: float | None,
    type_numbers: dict[str, int],
    may_end: bool,
    remaining: bool,
) -> Columns:
    """Remaining times are numbers on the log's axis."""
    prepared, found = cutoff.prepared, {}
    for batch in id_horizons(cutoff, scaled):
        nows, columns = cutoff.nows[batch.rows], {}
        columns["active_probability"] = batch.active if may_end else np.ones(len(nows))
        if horizon is not None:
            columns |= _count_columns(cutoff, batch, answers, levels, horizon, type_numbers, may_end=may_end)
        if remaining:
            waits = batch.remaining(levels)
            if prepared.has_whole_days:
                waits = prepared.whole_days_from(nows, scaled.nows[batch.ids, None] + np.maximum(waits, DAY / 8))
            columns |= quantile_columns("remaining", levels, waits)
        for name, values in columns.items():
            if name not in found:
                found[name] = np.zeros(len(cutoff), values.dtype)
            found[name][batch.rows] = values
    return found


def _count_columns(
    cutoff: LogCutoff,
    batch: IdHorizons,
    answers: NextEvents,
    levels: np.ndarray,
    horizon: float,
    type_numbers: dict[str, int],
    *,
    may_end: bool,
) -> Columns:
    reach = cutoff.prepared.reach(cutoff.nows[batch.rows], horizon)
    within = batch.within(reach, answers.chances[batch.rows], may_end=may_end)
    means, quantiles = within.count_means, within.count_quantiles(levels)
    columns = {"event_probability": within.chances, "count_mean": means} | quantile_columns("count", levels, quantiles)
    if cutoff.prepared.has_values:
        is_known = batch.scaled.histories.log.values is not None
        columns["value_mean"] = within.value_means * is_known
        columns |= quantile_columns("value", levels, within.value_quantiles(levels) * is_known)
    if type_numbers:
        by_type = answers.type_chances[batch.rows] + batch.later_types(within)[:, list(type_numbers.values())]
        variances = within.count_variances()
        for label, shares in zip(type_numbers, by_type.T / within.counts_if_any, strict=True):
            part = np.minimum(share_quantiles(means, variances, np.minimum(shares, 1), levels), quantiles)
            columns[f"count_mean[{label}]"] = means * shares
            columns |= quantile_columns(
                "count", levels, np.where(shares[:, None] > ONLY_TYPE, quantiles, part), f"[{label}]"
            )
    return columns
