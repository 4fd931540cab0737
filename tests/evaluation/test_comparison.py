import json

import numpy as np
import pytest
from scipy import stats
from support import random_sequences, tiny_model

from surf_hf.errors import InputError
from surf_hf.evaluation.comparison import bootstrap, evaluate_model

TRAIN, TEST = random_sequences(0, 12), random_sequences(1, 25)


def test_the_report_is_json_and_agrees_with_score():
    model = tiny_model()
    report = json.loads(json.dumps(evaluate_model(model, TEST, TRAIN, horizon=3, num_samples=4, resamples=20)))
    assert list(report["results"]) == ["model", "train_mean", "renewal_markov", "hawkes"]
    assert (report["events"], report["context"]) == (25 * 29, True)

    scored, ours = model.score(TEST, context=TRAIN).to_dict(), report["results"]["model"]
    gaps, marks = np.diff([s["time"] for s in TEST]), np.array([s["mark"][1:] for s in TEST])
    expected = {
        "rmse": np.sqrt(np.mean((scored["expected_gap"] - gaps) ** 2)),
        "accuracy": 100 * np.mean(scored["predicted_mark"] == marks),
        "joint_nll": np.mean(scored["time_nll"]) + np.mean(scored["mark_nll"]),
        "ks": stats.kstest(np.ravel(scored["residual"]), "expon").statistic,
    }
    for name, value in expected.items():
        estimate = ours["next_event"][name]
        assert estimate["value"] == pytest.approx(value, rel=1e-5)
        assert estimate["low"] < estimate["high"]
    constant = np.diff([s["time"] for s in TRAIN]).mean()
    by_step = report["results"]["train_mean"]["horizon"]["rmse_by_step"]
    assert by_step == pytest.approx(np.sqrt(np.mean((gaps[:, -3:] - constant) ** 2, axis=0)))
    assert ours["otd"]["value"] > 0


def test_without_context_everyone_skips_the_events_that_have_no_scale():
    report = evaluate_model(tiny_model(), TEST, TRAIN, use_context=False, horizon=0, otd=False, resamples=0)
    assert report["events"] == 25 * 28


def test_tied_times_give_finite_figures():
    train, test = ([s | {"time": s["time"].round()} for s in split] for split in (TRAIN, TEST))
    report = evaluate_model(None, test, train, horizon=0, otd=False, resamples=0)
    assert np.isfinite(
        [report["results"][name]["next_event"]["joint_nll"]["value"] for name in ("hawkes", "renewal_markov")]
    ).all()


def test_the_bootstrap_resamples_whole_sequences():
    by_sequence = np.random.default_rng(0).normal(size=100)
    values = np.repeat(by_sequence, 50)
    estimate = bootstrap(lambda items: values[items].mean(), np.repeat(np.arange(100), 50), 1000)
    assert estimate["high"] - estimate["low"] == pytest.approx(2 * 1.96 * by_sequence.std() / 10, rel=0.1)


def test_a_test_split_of_single_events_is_refused():
    with pytest.raises(InputError, match="no event to score"):
        evaluate_model(tiny_model(), [{"time": [1.0], "mark": ["a"]}], TRAIN)
