"""The time until each open id's last event, forecast by `predict_df` from several moments."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from surf_hf.evaluation.backtest.trials import LEVELS, Trials, quantiles_in
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.endings import GAP_LEVEL, have_ended
from surf_hf.forecasting.horizon.direct_columns import direct_columns
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.questions import REMAINING
from surf_hf.sequences.id_index import IdIndex

ORIGINS = (0.0, 0.15, 0.3)  # as shares of the part held back
MAX_IDS = 300  # at one origin
EARLIER_CUTS, MIN_GROUP = 20, 20


def _time_to_show(checked_log: CheckedLog, split: float) -> float:
    """How long the log may need to show that an id has ended. It leaves at least half of the held-back part."""
    whole = checked_log.log
    gaps = np.diff(whole.times)[np.diff(whole.owners) == 0]
    return float(min(np.quantile(gaps[gaps > 0], GAP_LEVEL), (np.nanmax(checked_log.ends) - split) / 2))


def remaining_trials(checked_log: CheckedLog, split: float, rng: np.random.Generator) -> Trials | None:
    """Of the ids that did have another event, as the forecast supposes. None if there was none.

    The log cannot show an end in its last `_time_to_show`, so forecasts and outcomes alike are capped there. An id that
    stopped before then, but has not ended, has no known outcome.
    """
    records, ends, quiet = IdIndex(checked_log.log), checked_log.ends, _time_to_show(checked_log, split)
    begun = np.flatnonzero(~np.isnan(records.log.first_times))
    lasts = np.full(len(ends), np.nan)
    lasts[begun] = records.last_event(begun, ends[begun])[0]
    is_known = have_ended(records.log, ends) | (lasts >= ends - quiet)
    found, asked = [], []
    for now in split + (np.nanmax(ends) - split) * np.array(ORIGINS):
        rows = np.flatnonzero((records.log.first_times <= now) & (lasts > now) & (ends - quiet > now) & is_known)
        rows = np.sort(rng.permutation(rows)[:MAX_IDS])
        if not len(rows):
            continue
        cutoff = checked_log.at(np.full(len(ends), now), rows, cut_context=True)
        has_ended = np.zeros(len(ends), bool)
        has_ended[cutoff.past_rows] = have_ended(cutoff.past, cutoff.past_nows)
        baselines = _earlier_cases(records, rows, now, has_ended)
        if baselines is None or (horizons := Horizons.of(cutoff)) is None:
            continue
        table = pd.DataFrame(direct_columns(horizons, levels=LEVELS, remaining=True))
        caps = (ends[rows] - quiet - now)[:, None]
        baselines = {name: np.minimum(quantiles, caps) for name, quantiles in baselines.items()}
        quantiles, actual = np.fmin(quantiles_in(table, "remaining"), caps), np.minimum(lasts[rows] - now, caps[:, 0])
        found.append(Trials.of_quantiles(REMAINING, quantiles, actual, baselines))
        asked.append(rows)
    if not found:
        return None
    # One id's errors are alike, so they must fall in one block when their noise is measured.
    return Trials.joined(found).take(np.concatenate(asked).argsort(kind="stable"))


def _earlier_cases(records: IdIndex, rows: np.ndarray, now: float, ended: np.ndarray) -> dict[str, np.ndarray] | None:
    """[rows, levels] from the time that was left to the ids open at earlier moments, as far as it was known by now."""
    begun = np.flatnonzero(records.log.first_times <= now)
    lasts = records.last_event(begun, np.full(len(begun), now))[0]
    cuts = np.linspace(records.log.first_times[begun].min(), now, EARLIER_CUTS + 2)[1:-1]
    places, numbers = np.nonzero((records.log.first_times[begun, None] <= cuts) & (lasts[:, None] > cuts))
    if not len(places):
        return None
    left, has_ended = lasts[places] - cuts[numbers], ended[begun[places]]

    def quantiles(chosen: np.ndarray) -> np.ndarray:
        """By Kaplan-Meier, so that the long cases, which are less often seen to end, count in full."""
        cdf = stats.ecdf(stats.CensoredData(left[chosen & has_ended], right=left[chosen & ~has_ended])).cdf
        return np.r_[cdf.quantiles, np.inf][np.searchsorted(cdf.probabilities, LEVELS)]

    overall = np.tile(quantiles(np.ones(len(left), bool)), (len(rows), 1))
    if len(records.log.labels) < 2:
        return {"earlier cases": overall}
    earlier_types, by_type = records.last_event(begun[places], cuts[numbers])[1], overall.copy()
    types = records.last_event(rows, np.full(len(rows), now))[1]
    for number in np.unique(types):
        if (earlier_types == number).sum() >= MIN_GROUP:
            by_type[types == number] = quantiles(earlier_types == number)
    return {"same last type": by_type, "earlier cases": overall}
