import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surf_hf import Backtest, backtest
from surf_hf.evaluation.backtest.giveaways import GiveawayWarning, find_giveaways
from surf_hf.evaluation.backtest.scores import LEVELS, Scores
from surf_hf.questions import COUNT, NEXT_TIME, NEXT_TYPE, REMAINING, VOLUME
from surf_hf.reading import TimeAxis, read_log


def report(*scores, is_fine_tuned=False):
    return Backtest.of(list(scores), TimeAxis(), 0, 50, period="day", is_fine_tuned=is_fine_tuned)


def normal(question, mean=100.0, spread=20.0, noise=20.0, size=300):
    """Forecasts of outcomes around 100, beside a baseline that they beat."""
    outcomes = np.random.default_rng(0).normal(100, noise, size)
    quantiles = np.tile(stats.norm.ppf(LEVELS, mean, spread), (size, 1))
    scores = Scores.of_quantiles(question, quantiles, outcomes, {"nothing": np.zeros((size, 1))}, np.full(size, mean))
    return replace(scores, horizon=7.0)


def noisy(question, error, repeats=5):
    return Scores(question, error * np.tile([0.2, 1.8], 6).repeat(repeats), {"constant rate": np.ones(12 * repeats)})


def test_the_verdict_names_each_fault():
    ranks, means, outcomes = np.full((2, 50), 0.99), np.full(50, 0.8), np.full(50, 4)
    scores = Scores(COUNT, np.full(50, 2.0), {"constant rate": np.ones(50)}, ranks, means, outcomes)
    assert report(scores, is_fine_tuned=True).verdict.splitlines() == [
        "Be wary of the model's forecasts of count on this log.",
        "This model is fine-tuned: if it was trained on the held-back events, these results flatter it.",
        "Count (how many events each id has): worse than the best baseline (constant rate), with 100% more error. "
        "It was usually off by 2, where the average outcome was 4. "
        "Its 80% intervals held 0% of the outcomes, so they were too narrow. "
        "Its forecasts were too low 100% of the time. It forecast 40 events in all, and 200 came.",
    ]


@pytest.mark.parametrize(
    ("error", "result", "headline"), [(1.63, "worse", "Be wary"), (1.1, "unclear", "Too little"), (1, "level", "Too l")]
)
def test_few_windows_never_make_a_loss_look_fine(error, result, headline):
    found = report(Scores(COUNT, error * np.array([0.1, 0.4, 2.5]), {"constant rate": np.ones(3)}))
    assert found.skill.result[0] == result
    assert found.verdict.startswith(headline)
    assert "3 forecasts" in found.verdict


@pytest.mark.parametrize(
    ("forecasts", "standing", "words"),
    [
        ({}, "helps", "and no fault shows"),
        ({"spread": 28.0}, "helps", "Its 80% intervals were a little wide"),
        ({"spread": 10.0}, "be wary", "Its 80% intervals held"),
        ({"mean": 85.0, "spread": 24.0}, "be wary", "Its forecasts were too low 7"),
        ({"mean": 116.0, "spread": 24.0}, "be wary", "Its forecasts were too high"),
        ({"mean": 99.0, "spread": 1.6, "noise": 1.3}, "helps", "of the time, though not by much"),
    ],
)
def test_a_win_is_doubted_for_a_fault_but_not_for_a_remark(forecasts, standing, words):
    found = report(normal(VOLUME, **forecasts))
    assert found.findings.standing[0] == standing
    assert words in found.verdict


def test_too_few_forecasts_to_tell_is_not_no_fault():
    headline = report(normal(REMAINING), noisy(COUNT, 1.1, repeats=2)).verdict.splitlines()[0]
    assert headline == "The model helps with remaining time on this log. There are too few forecasts to tell for count."


def test_many_forecasts_are_never_too_few():
    (found,) = report(noisy(COUNT, 1.1, repeats=170)).findings.itertuples()
    assert (found.standing, found.result, found.forecasts) == ("level", "unclear", 2040)
    assert found.answer.startswith("Only as much as a simple rule.") and "too few" not in found.text


def test_baselines_that_lead_on_most_questions_are_a_warning():
    found = report(normal(VOLUME), *(noisy(question, 1.1) for question in (NEXT_TIME, NEXT_TYPE, COUNT)))
    assert "worse" not in found.skill.result.tolist()
    assert found.verdict.startswith("Be wary of the model on this log: simple baselines lead on 3 of the 4 questions")


REAL = Path(__file__).parents[3] / "shared" / "data" / "logs" / "pretrain" / "attributes"
HONEST = ["priority", "grade", "estimate", "month", "number", "code", "noise", "blank", "leaning"]


def desk(size=600, seed=0, blur=0.3):
    """Tickets over 100 days, whose priority all but sets their length."""
    rng = np.random.default_rng(seed)
    starts, grades, is_fixed = rng.uniform(0, 100, size), rng.integers(3, size=size), rng.random(size) < 0.6
    days = np.array([0.5, 3, 12])[grades] * rng.lognormal(0, blur, size)
    known = {
        "priority": np.array(["urgent", "normal", "low"])[grades],
        "grade": grades,
        "estimate": days * rng.lognormal(0, 0.5, size),
        "month": starts // 30,
        "number": starts.argsort().argsort(),
        "code": [f"c{n}" for n in range(size)],
        "noise": rng.normal(size=size),
        "blank": np.where(rng.random(size) < 0.5, None, "x"),
        "leaning": np.where(is_fixed ^ (rng.random(size) < 0.12), "a", "b"),
    }
    later = {
        "hours": (24 * days).round(),
        "late": np.where(days > 3.3, "yes", "no"),
        "resolution": np.where(is_fixed, "F", "R"),
        "status": np.where(starts + days < 100, "done", None),
    }
    cases = pd.DataFrame({"id": np.arange(size)} | known | later)
    ends = cases.assign(time=starts + days, type=np.where(is_fixed, "fixed", "rejected"))
    log = pd.concat([cases.assign(time=starts, type="opened"), ends])
    return log[log.time < 100]


def giveaways(frame, names):
    log = read_log(frame[["time", "id", "type", *names]], attribute_columns=names)
    return find_giveaways(log, np.full(len(log), log.times.max()))


def test_each_kind_of_copied_outcome_is_named():
    assert giveaways(desk(), ["hours", "late", "resolution", "status"]) == {
        "hours": "how long it lasts",
        "late": "how long it lasts",
        "resolution": "how it ends",
        "status": "whether it has ended",
    }


@pytest.mark.parametrize(("size", "blur"), [(60, 0.3), (200, 0.1), (600, 0.3), (600, 0.0), (3000, 0.2)])
def test_honest_attributes_raise_no_alarm_however_strong(size, blur):
    assert giveaways(desk(size, size, blur), HONEST) == {}


def test_an_outcome_that_is_written_only_when_it_is_known_is_honest():
    log = desk()
    assert giveaways(log.assign(hours=log.hours.where(log.type != "opened")), ["hours"]) == {}


@pytest.mark.skipif(not REAL.exists(), reason="../shared/data/logs is absent")
@pytest.mark.filterwarnings("ignore::surf_hf.reading.report.ReadingWarning")
def test_the_attributes_of_real_case_logs_raise_no_alarm():
    for name, source in json.loads((REAL / "sources.json").read_text()).items():
        assert giveaways(pd.read_parquet(REAL / f"{name}.parquet")[:15_000], [*source["attributes"]]) == {}, name


def test_the_backtest_warns_and_says_so_first(shipped):
    log = desk(200)[["time", "id", "type", "priority", "hours"]]
    with pytest.warns(GiveawayWarning, match="'hours' seems to give away the outcome"):
        result = backtest(shipped, log, horizon=None, remaining=True, attribute_columns=["priority", "hours"])
    assert result.verdict.startswith("Be wary of these results: 'hours' may")
    assert [*result.giveaways] == ["hours"]
