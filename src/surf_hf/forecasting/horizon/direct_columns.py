"""The columns of `predict_df` that the horizon network gives."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.local_time import DAY
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.id_batch import IdBatch
from surf_hf.forecasting.horizon.next_events import NextEvents, next_events
from surf_hf.forecasting.quantile_columns import quantile_columns, share_quantiles

Columns = dict[str, np.ndarray]
ONLY_TYPE = 0.999  # the share above which a type's count is the whole count


def direct_columns(
    horizons: Horizons,
    *,
    levels: np.ndarray,
    horizon: float | None = None,
    type_numbers: dict[str, int] | None = None,
    remaining: bool = False,
    answers: NextEvents | None = None,
    show_progress: bool = False,
) -> Columns:
    """Remaining times are numbers on the log's axis. The next events' `answers` are computed if they are needed."""
    cutoff, prepared, type_numbers, found = horizons.cutoff, horizons.cutoff.prepared, type_numbers or {}, {}
    if answers is None and horizon is not None and horizons.needs_waits:
        answers = next_events(cutoff, horizon=horizon, type_numbers=list(type_numbers.values()) or None)
    for batch in horizons.batches(horizon, show_progress=show_progress):
        nows, columns = cutoff.nows[batch.rows], {}
        columns["active_probability"] = batch.active if horizons.may_end else np.ones(len(nows))
        if horizon is not None:
            columns |= _count_columns(horizons, batch, answers, levels, horizon, type_numbers)
        if remaining:
            waits = batch.remaining(levels)
            if prepared.has_whole_days:
                known = horizons.scaled.nows[batch.ids, None]
                waits = prepared.whole_days_from(nows, known + np.maximum(waits, DAY / 8))
            columns |= quantile_columns("remaining", levels, waits)
        for name, values in columns.items():
            if name not in found:
                found[name] = np.zeros(len(cutoff), values.dtype)
            found[name][batch.rows] = values
    return found


def _count_columns(
    horizons: Horizons,
    batch: IdBatch,
    answers: NextEvents | None,
    levels: np.ndarray,
    horizon: float,
    type_numbers: dict[str, int],
) -> Columns:
    cutoff, rows = horizons.cutoff, batch.rows
    reach = cutoff.prepared.reach(cutoff.nows[rows], horizon)
    within = horizons.within(batch, reach, np.ones(len(rows)) if answers is None else answers.chances[rows])
    means, quantiles = within.count_means, within.count_quantiles(levels)
    columns = {"event_probability": within.chances, "count_mean": means} | quantile_columns("count", levels, quantiles)
    if cutoff.prepared.has_values:
        is_known = horizons.scaled.histories.log.values is not None
        columns["value_mean"] = within.value_means * is_known
        columns |= quantile_columns("value", levels, within.value_quantiles(levels) * is_known)
    if type_numbers:
        next_chances = None if answers is None else answers.type_chances[rows]
        by_type = batch.type_shares(within, list(type_numbers.values()), next_chances)
        variances = within.count_variances()
        for label, shares in zip(type_numbers, by_type.T, strict=True):
            part = np.minimum(share_quantiles(means, variances, np.minimum(shares, 1), levels), quantiles)
            columns[f"count_mean[{label}]"] = means * shares
            columns |= quantile_columns(
                "count", levels, np.where(shares[:, None] > ONLY_TYPE, quantiles, part), f"[{label}]"
            )
    return columns
