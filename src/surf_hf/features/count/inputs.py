"""The count network's inputs: baseline forecasts of each coming period's count, and features to weigh them by."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.clock.local_time import DAY
from surf_hf.features.batches import Arrays
from surf_hf.features.count import baselines as simple
from surf_hf.features.count.baselines import Periods, for_all_series, rows
from surf_hf.features.count.past_counts import FULL, NO_SEASON, PastCounts
from surf_hf.features.count.track_records import LEVEL_REACHES, YEAR, stacked, track_records

MAX_RATIO = 300.0  # of any baseline to the best one, beyond which it is a fault of arithmetic on next to no exposure
UNCERTAINTIES = (0.002, 1.0)
WATCHED_REACHES = np.array([0.25, 1, 4, 1e9])

# The names of the inputs, each with its number of columns. Weights depend on their order.
RECENT_BASELINES = {
    "recent_levels": len(simple.LOOKBACKS),
    "plain_levels": 3,
    "plain_same_time_of_week": 3,
    "same_time_of_week": 1,
    "same_time_of_day": 3,
    "plain_same_time_of_day": 1,
    "median_block": 1,
    "median_week": 1,
    "last_year": 2,
}
RECENT_FEATURES = {
    "recent_baselines": sum(RECENT_BASELINES.values()),
    "recent_counts": len(simple.LOOKBACKS),
    "block_quantiles": len(simple.BLOCK_LEVELS),
    "week_quantiles": len(simple.WEEK_LEVELS),
    **dict.fromkeys(("last_blocks", "noise_of_blocks", "noise_of_last_blocks", "noise_of_weeks", "noise_of_days"), 4),
    "steadiness": 2 * len(simple.PARTS),
    "expected_count": 2,
    **dict.fromkeys(("level", "calendar_factor", "special_days_factor"), 1),
    "lead": 2,
    **dict.fromkeys(("length_of_log", "events_due_in_silence", "silence", "length", "is_hour", "is_day"), 1),
    **dict.fromkeys(("has_calendar", "has_clock", "has_year", "last_year"), 1),
}
TRACKED_BASELINES = {
    "levels": len(LEVEL_REACHES),
    "seasonless_levels": 3,
    "trends": 4,
    "half_trends": 2,
    "straight_trend": 1,
    "year_before": 1,
    "year_before_with_growth": 2,
    "weeks_before": 1,
    "years_before": 7,
}
OTHER_BASELINES = {
    "best": 1,
    "year_end": 1,
    "lines": len(simple.TREND_PARTS),
    "since_step": 1,
    "medians": 2,
    "after_like_values": len(simple.TRIGGER_REACHES),
    "after_any_value": 1,
}
OTHER_FEATURES = {
    "misses_of_best": 8,
    "last_misses": 3,
    "cuts": 2,
    "uncertainty": 1,
    "reach": 3,
    "years_of_log": 3,
    "season": 2,
    "line_fits": 3 * len(simple.TREND_PARTS),
    "line_growth": len(simple.TREND_PARTS),
    "step": 5,
    "triggers": 4 * len(simple.TRIGGER_REACHES),
    "weight_of_values": 2,
    "year_end": 6,
    "has_drivers": 1,
    "open_share": 1,
    "rows": 4,
    "watched": len(WATCHED_REACHES),
    "launch": 1,
    "lumpiness": 4,
}
LEFT_OUT = {3: {"years_before", "rows", "watched", "launch", "lumpiness"}, 4: {"year_end"}}  # by checkpoint format
NO_LULL = np.array([0, 0, 0, 0, 1, 0])[:, None, None]  # format 3 read a Christmas lull here, which the clock now has


@dataclass(frozen=True)
class CountInputs:
    """The inputs of one checkpoint format's count network."""

    tracked: dict[str, int]
    baselines: dict[str, int]
    features: dict[str, int]

    @classmethod
    def of(cls, version: int) -> CountInputs:
        if version < 3:
            return cls({}, RECENT_BASELINES, RECENT_FEATURES)
        tracked, others, features = (
            {name: width for name, width in names.items() if name not in LEFT_OUT[version]}
            for names in (TRACKED_BASELINES, OTHER_BASELINES, OTHER_FEATURES)
        )
        records = dict.fromkeys(("record_errors", "record_biases"), sum(tracked.values()))
        differences = {"differences": sum((tracked | others).values())}
        return cls(tracked, RECENT_BASELINES | tracked | others, RECENT_FEATURES | differences | records | features)

    @property
    def baseline_columns(self) -> list[object]:
        return _columns(self.baselines)

    @property
    def feature_columns(self) -> list[object]:
        """A name for each, which is the same in every format."""
        parts = dict.fromkeys(("record_errors", "record_biases"), _columns(self.tracked))
        parts["differences"] = self.baseline_columns[sum(RECENT_BASELINES.values()) :]
        return [(name, part) for name, width in self.features.items() for part in parts.get(name, range(width))]

    def __call__(self, past: PastCounts, periods: Periods) -> Arrays:
        """Returns `count_features` and `count_baselines`, `[periods, series, columns]`, and `count_uncertainty`.

        That is how far the rate may be from the best baseline: the unit in which the network shifts and spreads it.
        """
        shape = (len(periods.ends), past.size)
        blocks, features = simple.recent_baselines(past, periods)
        if self.tracked:
            baselines, uncertainty = self._with_records(past, periods, blocks, features)
        else:
            baselines, uncertainty = stacked(blocks, self.baselines, shape), np.ones(shape, np.float32)
        return {
            "count_features": np.moveaxis(stacked(features, self.features, shape), 0, -1),
            "count_baselines": np.moveaxis(baselines, 0, -1),
            "count_uncertainty": uncertainty,
        }

    def _with_records(
        self, past: PastCounts, periods: Periods, blocks: simple.Blocks, features: simple.Blocks
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns all the baselines and the uncertainty, and adds the other features to `features`."""
        records, (shapes, of_shapes) = track_records(past, periods, self.tracked), simple.shape_baselines(past, periods)
        triggered, of_triggers = simple.trigger_baselines(past, periods, shapes["medians"][1])
        best, due, seasonless = records.best, periods.due[FULL], periods.due[NO_SEASON]
        blocks |= dict(
            zip(self.tracked, np.split(records.baselines, np.cumsum([*self.tracked.values()])), strict=False)
        )
        blocks |= {"best": best, "year_end": best} | {name: rates * due for name, rates in (shapes | triggered).items()}
        baselines = np.minimum(stacked(blocks, self.baselines, best.shape), MAX_RATIO * best + 1e-6)

        floor = 0.02 * best + 0.1
        differences = np.log((baselines[sum(RECENT_BASELINES.values()) :] + floor) / (best + floor))
        spread = np.sort(np.abs(differences), axis=0)[len(differences) // 2]
        uncertainty = np.hypot(records.misses, spread).clip(*UNCERTAINTIES)
        base = np.exp(np.log(baselines[3:8] + 1e-12).mean(0))
        reach, length = periods.ends - past.now, periods.ends - periods.begins
        share = for_all_series(reach / past.span)
        features |= records.features | of_shapes | of_triggers
        features |= {
            "differences": np.arcsinh(differences / (uncertainty + 0.02)),
            "uncertainty": np.log(uncertainty) / 2 + 1,
            "reach": rows(
                np.log(share).clip(-9, 3) / 3 + 1,
                for_all_series(np.log(reach / (30 * DAY)).clip(-9, 5) / 3 * past.has_calendar),
                np.arcsinh(np.log((base + floor) / (best + floor)) / (uncertainty + 0.02)),
            ),
            "years_of_log": np.tanh(3 * (past.span / YEAR * past.has_calendar - np.c_[[0.5, 1.1, 2.1]]))[..., None],
            "season": rows(np.arcsinh(4 * np.log((due + 1e-3 * share) / (seasonless + 1e-3 * share))), past.has_season),
            "year_end": NO_LULL * past.has_calendar,
            "has_drivers": past.has_drivers,
            "open_share": np.log(past.open_share) / 2,
            "rows": for_all_series(
                rows(
                    past.step > 0,
                    past.by_month,
                    np.minimum(past.step / length, 1),
                    np.log(np.maximum(past.step / length, 1)).clip(max=5) / 2,
                )
            ),
            "watched": 2 * np.sqrt(1 - past.watched_shares(past.now - reach * WATCHED_REACHES[:, None]) + 0.001) - 0.06,
            "launch": past.is_launched,
            "lumpiness": simple.lumpiness(past) * np.array([0.3, 1, 1, 1])[:, None, None],
        }
        return baselines, uncertainty


def _columns(names: dict[str, int]) -> list[object]:
    return [(name, place) for name, width in names.items() for place in range(width)]
