"""Baseline forecasts that are also made at earlier cuts of the past, where their errors can be seen.

Within, arrays are `[baselines, cuts, periods, series]`. The first cut is now, and its baselines are the answer.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.features.count.baselines import PRIOR_EVENTS, Blocks, Periods, for_all_series, rows, single
from surf_hf.features.count.past_counts import FULL, NO_SEASON, PastCounts
from surf_hf.sequences.spans import MONTH

LEVEL_REACHES = np.array([1 / 16, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, 1e9])  # a reach is from now to the period's end
CUT_STEPS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29])  # back from the latest cut whose outcome is known
CUT_WEIGHTS = single(0.88 ** np.arange(len(CUT_STEPS)))[:, None, None]
MAX_GROWTH = 1.6  # the log of how far a trend may carry a level
SHARPNESS = 6.0  # of the preference for a good record, in the best baseline
SAME_WEEKS = 3
YEAR = 12 * MONTH
MIN_YEAR_WINDOW = 4 * WEEK  # over which growth on the year before is measured
MAX_YEARS, YEAR_DECAY = 5, 0.7  # of the earlier years whose season is copied, and of their weights


class Records(NamedTuple):
    baselines: np.ndarray  # [baselines, periods, series]
    best: np.ndarray  # [periods, series] their mean, weighted by their records
    misses: np.ndarray  # the best baseline's typical error beyond Poisson's, relative to the count
    features: Blocks


def stacked(blocks: Blocks, names: Mapping[str, int], shape: tuple[int, ...]) -> np.ndarray:
    """Returns the named blocks one under the other, `[columns, *shape]`. Each broadcasts to its number of columns."""
    found, first = np.empty((sum(names.values()), *shape), np.float32), 0
    for name, width in names.items():
        found[first : first + width] = blocks[name]
        first += width
    return found


def track_records(past: PastCounts, periods: Periods, names: Mapping[str, int]) -> Records:
    """`names` are the baselines to follow, each with its number of columns."""
    reach = periods.ends - past.now
    # Cuts are whole weeks or days apart, but a day ago is another time to a question about minutes.
    unit = np.select([reach > 3 * DAY, reach >= DAY / 48], [WEEK, DAY], reach) if past.has_calendar else reach / 4
    if past.step > (DAY if past.has_calendar else 0):
        unit = past.step * np.ceil(unit / past.step - 1e-6)
    stride = np.ceil(np.maximum(reach / 5, np.minimum(periods.ends - periods.begins, reach / 2)) / unit - 1e-6)
    lags = np.r_[[0 * reach], unit * (np.ceil(reach / unit - 1e-6) + stride.clip(1) * CUT_STEPS[:, None])]
    blocks, outcomes, is_known = _baselines(past, periods, lags, copies_years="years_before" in names)
    baselines, came, is_known = stacked(blocks, names, outcomes.shape), outcomes[1:], is_known[1:]

    def weighted(array: np.ndarray) -> np.ndarray:
        return np.einsum("...cps,cps->...ps", array, weights)

    weights = is_known * CUT_WEIGHTS
    total = weights.sum(0) + 1e-9
    errors = weighted(np.abs(_root(came) - _root(baselines[:, 1:]))) / total
    biases = np.log((weighted(came) + 2) / (weighted(baselines[:, 1:]) + 2))
    # Against the Poisson noise of a root, which no forecast can remove.
    errors = np.log(errors + (0.05 + 0.5 / (1 + total) ** 2))
    errors -= errors.min(0)
    shares = np.exp(-SHARPNESS * errors)
    best = np.einsum("bcps,bps->cps", baselines, shares / shares.sum(0))

    misses, weights = (_root(came) - _root(best[1:])) * is_known, weights / total
    relative = np.abs(2 * misses / _root(best[1:]))
    mean, root_mean = weighted(np.abs(misses)), np.sqrt(weighted(misses**2))
    beyond_chance = np.sqrt(weighted(np.minimum(relative**2, 4) - 1 / (best[1:] + 1)).clip(0))
    ordered = np.sort(np.where(is_known, relative, np.inf), axis=0)
    low = np.take_along_axis(ordered, is_known.sum(0)[None] // 3, 0)[0]
    sizes = rows(weighted(relative), np.minimum(low, 2), beyond_chance, relative[:3].mean(0))
    features = {
        "record_errors": np.arcsinh(2 * errors) - 0.5,
        "record_biases": np.arcsinh(8 * biases) / 2,
        "misses_of_best": rows(
            np.log(mean + 0.1),
            np.log((root_mean + 0.05) / (mean + 0.05)) * 3,
            *np.log(sizes + 0.003) / 2 + 1,
            misses.max(0) / (mean + 0.05) / 2,
            misses.min(0) / (mean + 0.05) / 2,
        ),
        "last_misses": np.arcsinh(misses[:3] / (mean + 0.1)),
        "cuts": rows(total / 3 - 1, is_known[0]),
    }
    return Records(baselines[:, 0], best[0], np.hypot(beyond_chance, 0.3 / (1 + 2 * total) ** 2), features)


def _root(counts: np.ndarray) -> np.ndarray:
    return np.sqrt(counts + 0.375)


def _baselines(
    past: PastCounts, periods: Periods, lags: np.ndarray, *, copies_years: bool
) -> tuple[Blocks, np.ndarray, np.ndarray]:
    """Returns the baselines at each cut, what came after it, and whether that is a fair test."""
    begins, ends, now = periods.begins, periods.ends, past.now
    reach, cuts = ends - now, now - lags
    seasonless = NO_SEASON if np.any(past.has_season) else FULL

    def stretch(firsts: np.ndarray, lasts: np.ndarray, clock: Any = seasonless) -> tuple[np.ndarray, np.ndarray]:
        return past.between(firsts, lasts), past.between(firsts, lasts, clock)

    came, due = stretch(begins - lags, ends - lags, FULL)
    plain_due = past.between(begins - lags, ends - lags, seasonless)
    due[0], plain_due[0] = periods.due[FULL], periods.due[NO_SEASON]
    firsts = np.maximum(cuts - reach * LEVEL_REACHES[:, None, None], past.start)
    counts, exposures = stretch(firsts, cuts, FULL)
    overall = (counts[-1] + 0.3) / (exposures[-1] + for_all_series(1e-9 * reach / past.span))
    usual = (counts[5] + PRIOR_EVENTS) / (exposures[5] + PRIOR_EVENTS / overall)

    def rate(counts: np.ndarray, exposures: np.ndarray, prior: float = PRIOR_EVENTS) -> np.ndarray:
        return (counts + prior) / (exposures + prior / usual)

    levels = rate(counts, exposures)
    # Each trend sets a stretch against the one before it, of the same length unless the log began within that.
    late, early = slice(1, 5), slice(2, 6)
    before = rate(counts[early] - counts[late], exposures[early] - exposures[late], 2.0)
    after = rate(counts[late], exposures[late], 2.0)
    ahead = (begins + ends - 2 * now + cuts - firsts[late]) / np.maximum(cuts - firsts[early], 2e-9 * reach)
    ahead = for_all_series(ahead * (firsts[late] - firsts[early] > (cuts - firsts[late]) / 4))
    growth = np.clip(np.log(after / before) * ahead, -MAX_GROWTH, MAX_GROWTH)

    cycle = max(WEEK, past.step)
    first_lag, apart = (np.ceil(reach / cycle - 1e-6) * cycle, cycle) if past.has_calendar else (reach, ends - begins)
    same = lags + first_lag + apart * np.arange(SAME_WEEKS)[:, None, None]
    blocks = {
        "levels": levels * due,
        "seasonless_levels": rate(counts[1:6:2], past.between(firsts[1:6:2], cuts, seasonless)) * plain_due,
        "trends": after * np.exp(growth) * due,
        "half_trends": levels[1:3] * np.exp(growth[2:] / 2) * due,
        "straight_trend": after[2] * np.clip(1 + (1 - before[2] / after[2]) * ahead[2], 0.2, 4) * due,
        "weeks_before": rate(*(part.sum(0) for part in stretch(begins - same, ends - same, FULL))) * due,
    }
    fallback = blocks["levels"][3]
    blocks |= dict.fromkeys(("year_before", "year_before_with_growth", "years_before"), fallback)
    if past.has_calendar and past.span > 300 * DAY:
        num_years = int(np.clip(past.span / YEAR, 1, MAX_YEARS)) if copies_years else 1
        years = np.ceil(reach / (366 * DAY)) + np.arange(num_years)[:, None, None]
        back = years * YEAR if past.by_month else begins - _years_before(begins, years)
        pad = np.maximum(WEEK - (ends - begins), 0) / 2 * (reach > DAY)
        last = (ends - back if past.by_month else _years_before(ends, years)) - lags + pad
        first = begins - lags - back - pad
        seen = stretch(first, np.minimum(last, cuts))
        has_year = (first >= past.start - DAY)[..., None] & (
            seen[1] > for_all_series(0.01 * (last - first) / past.span)
        )
        then = rate(*seen) * plain_due

        windows = rows(np.maximum(reach / 8, MIN_YEAR_WINDOW), np.maximum(reach, 3 * MIN_YEAR_WINDOW))[:, None]
        windows = np.clip(np.minimum(windows, cuts - back[0] - past.start), 0, None)
        lately, before = (rate(*stretch(end - windows, end), 3.0) for end in (cuts, cuts - back[0]))
        blocks["year_before"] = np.where(has_year[0], then[0], fallback)
        blocks["year_before_with_growth"] = np.where(has_year[0], then[0] * (lately / before).clip(0.15, 5), fallback)
        if copies_years:
            windows = np.array([max(past.step, MONTH if past.by_month else 2 * WEEK), YEAR / 4, YEAR])
            windows = np.maximum(windows, past.step)[:, None, None, None]
            lasts = cuts - np.r_[0 * back[:1], back]
            found = stretch(lasts - windows, lasts)
            is_whole = (lasts - windows > past.start - 0.1 * windows)[..., None] & (found[1] > 0)
            distances = for_all_series(((begins + ends) / 2 - now + windows[:, 0] / 2) / YEAR)
            copies = _copied_years(then, rate(*found, 3.0), has_year, is_whole, for_all_series(years), distances)
            blocks["years_before"] = np.where(np.isnan(copies), blocks["year_before_with_growth"][1], copies)
    is_known = (cuts - past.start > np.minimum(reach / 2, past.span / 4))[..., None]
    return blocks, came, is_known & (due > for_all_series(0.01 * (ends - begins) / past.span)) & (counts[-1] > 0)


def _copied_years(
    then: np.ndarray, rates: np.ndarray, has_year: np.ndarray, is_whole: np.ndarray, years: Any, distances: np.ndarray
) -> np.ndarray:
    """Returns baselines that copy how the period stood to the time before the cut, on average in earlier years.

    For each of three windows, one baseline keeps those years' growth and one takes it out. A last is the period's own
    mean in those years. They are NaN where no year is known.

    Args:
        then: [years, ...] the period's count in each earlier year.
        rates: [windows, 1 + years, ...] in the windows before the cut, and before its date in those years.
        years: How far back each year is.
        distances: [windows, ...] from each window's middle to the period's, in years.
    """
    decay = single(YEAR_DECAY ** np.arange(len(then)))[:, None, None, None]
    weights = decay * (has_year & is_whole[:, 1:])
    growth, totals = (rates[:, :1] / rates[:, 1:]).clip(0.1, 8), weights.sum(1)
    copies = (weights * growth * then).sum(1) / np.where(totals > 0, totals, np.nan)
    yearly = (weights[1] * np.log(growth[1])).sum(0) / ((weights[1] * years).sum(0) + 1e-9)
    usual = (decay * has_year * then).sum(0) / np.where(has_year[0], (decay * has_year).sum(0), np.nan)
    return np.concatenate([copies, copies * np.exp(np.clip(-yearly * distances, -1, 1)), usual[None]])


def _years_before(moments: np.ndarray, years: np.ndarray) -> np.ndarray:
    """By the date, so that a month is set against the same month."""
    months = (moments // DAY).astype("M8[D]").astype("M8[M]")
    return moments - (months.astype("M8[s]") - (months - 12 * years.astype(np.int64)).astype("M8[s]")).astype(np.int64)
