from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from surf_hf import Backtest
from surf_hf.evaluation.backtest.trials import LEVELS, Trials
from surf_hf.questions import COUNT, NEXT_TIME, NEXT_TYPE, REMAINING, VOLUME


def report(*trials, is_fine_tuned=False):
    return Backtest.of(list(trials), is_fine_tuned=is_fine_tuned, period="day", split=0, held_back=50, horizon=1)


def normal(question, mean=100.0, spread=20.0, noise=20.0, size=300):
    """Forecasts of outcomes around 100, beside a baseline that they beat."""
    outcomes = np.random.default_rng(0).normal(100, noise, size)
    quantiles = np.tile(stats.norm.ppf(LEVELS, mean, spread), (size, 1))
    trials = Trials.of_quantiles(question, quantiles, outcomes, {"nothing": np.zeros((size, 1))}, np.full(size, mean))
    return replace(trials, horizon=7.0)


def noisy(question, error):
    return Trials(question, error * np.tile([0.2, 1.8], 6).repeat(5), {"constant rate": np.ones(60)})


def test_the_verdict_names_each_fault():
    ranks, means, outcomes = np.full((2, 50), 0.99), np.full(50, 0.8), np.full(50, 4)
    trials = Trials(COUNT, np.full(50, 2.0), {"constant rate": np.ones(50)}, ranks, means, outcomes)
    assert report(trials, is_fine_tuned=True).verdict.splitlines() == [
        "Be wary of the model's forecasts of count on this log.",
        "Count (how many events each id has): worse than the best baseline (constant rate), with 100% more error. "
        "Its 80% intervals held 0% of the outcomes. Its forecasts were too low 100% of the time. "
        "It forecast 40 events in all, and 200 came.",
        "This model is fine-tuned: if it was trained on the held-back events, these results flatter it.",
    ]


@pytest.mark.parametrize(
    ("error", "result", "headline"), [(1.63, "worse", "Be wary"), (1.1, "unclear", "Too little"), (1, "level", "Too l")]
)
def test_few_windows_never_make_a_loss_look_fine(error, result, headline):
    found = report(Trials(COUNT, error * np.array([0.1, 0.4, 2.5]), {"constant rate": np.ones(3)}))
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
    headline = report(normal(REMAINING), noisy(COUNT, 1.1)).verdict.splitlines()[0]
    assert headline == "The model helps with remaining time on this log. There are too few forecasts to tell for count."


def test_baselines_that_lead_on_most_questions_are_a_warning():
    found = report(normal(VOLUME), *(noisy(question, 1.1) for question in (NEXT_TIME, NEXT_TYPE, COUNT)))
    assert "worse" not in found.skill.result.tolist()
    assert found.verdict.startswith("Be wary of the model on this log: simple baselines lead on 3 of the 4 questions")
