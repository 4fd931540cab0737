"""Each metric module against a case worked out by hand or by another algorithm."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import random_sequences, tiny_model

from surf_hf.errors import InputError
from surf_hf.evaluation.comparison import evaluate_model
from surf_hf.evaluation.measures import transport_distance
from surf_hf.evaluation.metrics import METRICS, load_metric

PATHS = {
    "predicted_gaps": [[1.0, 1.0], [2.0, 2.0]],
    "predicted_marks": [["a", "b"], ["a", "a"]],
    "gaps": [[1.0, 4.0], [2.0, 6.0]],
    "marks": [["a", "b"], ["b", "a"]],
}
CASES = {
    "time_error": ({"predictions": [1, 2], "references": [4, 6]}, {"rmse": 12.5**0.5, "mae": 3.5}),
    "type_accuracy": ({"predictions": list("aabc"), "references": list("abbc")}, {"accuracy": 75}),
    "event_nll": ({"time_nll": [1, -3], "mark_nll": [0.5, 1]}, {"time_nll": -1, "mark_nll": 0.75, "joint_nll": -0.25}),
    # As uniform levels these are 0.5 and 0.9, so the empirical CDF lags by 0.5 just before the first.
    "residual_ks": ({"residuals": [np.log(2), np.log(10)]}, {"ks": 0.5}),
    "interval_coverage": (
        {"lower": [0, 0, 1, 1], "upper": [1, 1, 4, 4], "references": [0, 2, 4, 3]},
        {"coverage": 0.75, "width": 2},
    ),
    "horizon_error": (PATHS, {"rmse": [0, 12.5**0.5], "accuracy": [50, 100]}),
    # Row 1: the a's match, and the b's, 3 apart, cost two skips. Row 2: a at 2 and 4 against 8, and a lone b.
    "otd": (PATHS | {"costs": (1.0,)}, {"otd": (2 + 4) / 2}),
}


@pytest.mark.parametrize("name", METRICS)
def test_a_metric_loads_offline_and_matches_the_worked_case(name):
    inputs, expected = CASES[name]
    assert load_metric(name).compute(**inputs) == {key: pytest.approx(value) for key, value in expected.items()}


def test_an_unknown_metric_lists_the_known_ones():
    with pytest.raises(InputError, match=r"Unknown metric 'bleu'.*otd"):
        load_metric("bleu")


@pytest.mark.parametrize("seed", range(5))
def test_otd_equals_the_optimal_assignment(seed):
    rng, cost = np.random.default_rng(seed), 0.7
    times, types = rng.uniform(0, 6, (2, 9)), rng.integers(3, size=(2, 9))
    # Pairing two events is never dearer than skipping both, which is all that different types can do.
    pairs = np.where(types[0, :, None] == types[1], np.minimum(abs(times[0, :, None] - times[1]), 2 * cost), 2 * cost)
    expected = pairs[linear_sum_assignment(pairs)].sum()
    assert transport_distance(times[0], types[0], times[1], types[1], [cost]) == pytest.approx(expected)


def test_the_modules_agree_with_the_packages_own_evaluation():
    model, train, test = tiny_model(), random_sequences(0, 6), random_sequences(1, 6)
    report = evaluate_model(model, test, train, horizon=4, resamples=0)["results"]
    scored = {name: np.ravel(column) for name, column in model.score(test, context=train).to_dict().items()}
    gaps, marks = np.diff([row["time"] for row in test]), np.array([row["mark"][1:] for row in test])

    def compute(name, **inputs):
        return load_metric(name).compute(**inputs)

    by_modules = {
        **compute("time_error", predictions=scored["expected_gap"], references=gaps.ravel()),
        **compute("type_accuracy", predictions=scored["predicted_mark"].tolist(), references=marks.ravel().tolist()),
        **compute("event_nll", time_nll=scored["time_nll"], mark_nll=scored["mark_nll"]),
        **compute("residual_ks", residuals=scored["residual"]),
    }
    levels = 1 - np.exp(-scored["residual"])
    bounds = {"lower": [0.1] * len(levels), "upper": [0.9] * len(levels)}
    by_modules["coverage_80"] = compute("interval_coverage", **bounds, references=levels)["coverage"]
    own = {name: estimate["value"] for name, estimate in report["model"]["next_event"].items()}
    assert own == pytest.approx(by_modules, rel=1e-5)

    def constant_paths(steps):
        commonest = Counter(mark for row in train for mark in row["mark"]).most_common(1)[0][0]
        return {
            "predicted_gaps": np.full((len(test), steps), np.diff([row["time"] for row in train]).mean()).tolist(),
            "predicted_marks": [[commonest] * steps] * len(test),
            "gaps": gaps[:, -steps:].tolist(),
            "marks": marks[:, -steps:].tolist(),
        }

    by_step, constant = compute("horizon_error", **constant_paths(4)), report["train_mean"]
    assert constant["horizon"]["rmse_by_step"] == pytest.approx(by_step["rmse"])
    assert constant["horizon"]["accuracy_by_step"] == pytest.approx(by_step["accuracy"])
    assert constant["otd"]["value"] == pytest.approx(compute("otd", **constant_paths(20))["otd"])
