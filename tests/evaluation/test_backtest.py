from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logs import customers, shop
from support import random_sequences, tiny_model

from surf_hf import InputError, SurFForEventForecasting, backtest
from surf_hf.evaluation.backtest.next_events import next_event_trials
from surf_hf.evaluation.backtest.trials import Trials
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.questions import COUNT, NEXT_TIME

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format_1_pretrained"


def coverage_of(result, question=NEXT_TIME):
    return result.coverage.set_index(["question", "interval"]).coverage[question, 0.8]


def test_a_pattern_that_baselines_miss_shows_as_skill(shipped):
    noise = np.random.default_rng(0).lognormal(0, 0.1, 400)
    log = pd.DataFrame({"time": (np.tile([1, 1, 1, 9], 100) * noise).cumsum(), "type": list("aabb") * 100})
    result = backtest(shipped, log, horizon=12, num_samples=10)
    assert (result.held_back, result.split, result.horizon) == (80, log.time[319], 12)
    rows = result.skill.set_index(["question", "baseline"])
    assert rows.result["next time", "past gaps"] == rows.result["next type", "Markov chain"] == "better"
    assert rows.baseline_error["next type", "commonest type"] == pytest.approx(0.5, abs=0.02)
    assert rows.forecasts["count", "last window"] == 8
    assert result.actual_events == pytest.approx(32, abs=3)
    assert "Next time (when the next event comes): better than the best baseline (past gaps), with " in result.verdict


def test_coverage_stays_meaningful_when_most_gaps_are_ties(shipped):
    times = np.floor(np.random.default_rng(0).exponential(0.2, 1000).cumsum())
    result = backtest(shipped, times, horizon=None)
    assert coverage_of(result) == pytest.approx(0.8, abs=0.1)
    assert result.skill.question.unique().tolist() == [NEXT_TIME]


def test_format_1_is_scored_on_waits_that_never_end_too():
    model = SurFForEventForecasting.from_pretrained(FORMAT_1)
    allowing, assuming = (backtest(model, customers(), horizon=None, attrition=flag) for flag in (True, False))
    assert allowing.skill.forecasts[0] > 0.9 * allowing.held_back
    assert allowing.skill.model_error[0] < assuming.skill.model_error[0]


def test_format_2_is_not_blamed_for_ids_that_left(shipped):
    log = customers(400)
    result = backtest(shipped, log, horizon=None)
    went_on = ((log.time > result.split) & log.user.duplicated(keep="last")).sum()
    assert 0.9 * went_on <= result.skill.forecasts[0] <= went_on
    assert coverage_of(result) == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize("format_version", [1, 2])
def test_an_empty_sequence_changes_nothing(format_version):
    rows, model = random_sequences(0), tiny_model(format_version=format_version)
    with_empty, without = (
        backtest(model, log, horizon=None) for log in ([rows[0], {"time": [], "mark": []}, *rows[1:]], rows)
    )
    pd.testing.assert_frame_equal(with_empty.skill, without.skill)
    assert with_empty.skill.forecasts.max() <= with_empty.held_back


def test_later_events_change_no_earlier_forecast():
    def ranks_and_type_errors(log):
        checked_log = CheckedLog.read(tiny_model(), log)
        splits = np.full(len(checked_log.log), log.time[50].timestamp())
        past = checked_log.at(splits, cut_context=True)
        times, types = next_event_trials(
            checked_log, past, splits, np.random.default_rng(0), attrition=False, show_progress=False
        )
        return times.ranks[0, :8], types.errors[:8]

    log = shop()
    tied = pd.DataFrame({"time": log.time.max(), "user": "late", "type": list("pqrstu")})
    for before, after in zip(
        ranks_and_type_errors(log), ranks_and_type_errors(pd.concat([log, tied], ignore_index=True)), strict=True
    ):
        assert after == pytest.approx(before, abs=1e-5)


def test_ids_on_their_own_clocks_are_each_split():
    rows = [row | {"time": row["time"] - row["time"][0]} for row in random_sequences(0, length=21)]
    result = backtest(tiny_model(), rows, holdout=0.25, horizon=2, num_samples=2)
    assert (result.split, result.held_back) == (None, 20)


def test_an_outcome_that_spans_a_quantile_counts_in_proportion():
    trials = Trials(COUNT, np.zeros(2), {}, np.array([[0.0, 0.95], [0.5, 0.95]]))
    assert trials.coverage(0.8) == pytest.approx((0.8 + 0) / 2)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ([1.0, 2.0, 4.0], {}, "too short to backtest: the split leaves 2 of its events before it and 1 after"),
        (shop(), {"holdout": 20}, "must be a share between 0 and 1, not 20"),
        (shop(), {"horizon": "30d"}, "is longer than the part held back"),
    ],
)
def test_an_impossible_backtest_says_why(log, options, message):
    with pytest.raises(InputError, match=message):
        backtest(tiny_model(), log, **options)
