import json

import numpy as np
import processes
import pytest
from scipy import stats
from support import random_sequences, tiny_model

from surf_hf.errors import InputError
from surf_hf.evaluation.baselines import Hawkes, RenewalMarkov, TrainMean
from surf_hf.evaluation.comparison import bootstrap, evaluate_model
from surf_hf.evaluation.measures import residual_ks
from surf_hf.sequences.labelled import as_sequences
from surf_hf.sequences.streams import Streams


def streams_of(rows):
    sequences = as_sequences(rows)
    return Streams.of(sequences, sequences.labels)


def test_the_train_mean_predicts_the_mean_gap_and_the_commonest_type():
    streams = streams_of([{"time": [0, 1, 4], "mark": list("abb")}, {"time": [9, 11], "mark": list("ab")}])
    scores = TrainMean(streams, 2).score(streams)
    assert scores["expected_gap"].tolist() == [2, 2, 2]
    assert scores["predicted_type"].tolist() == [1, 1, 1]


def test_the_renewal_baseline_learns_gamma_gaps_and_a_cycle_of_types():
    (train, _), (test, true_nll) = processes.gamma_renewal(0, 60, 60), processes.gamma_renewal(1, 30, 60)
    train, test = (streams_of([row | {"mark": list("abc" * 20)} for row in rows]) for rows in (train, test))
    baseline = RenewalMarkov(train, 3)
    scores = baseline.score(test)
    assert scores["time_nll"].mean() == pytest.approx(true_nll, abs=0.02)
    assert residual_ks(scores["residual"]) < 0.04
    assert scores["mark_nll"].max() < 0.01
    gaps, types = baseline.sample(test, 4, 20, seed=0)
    assert gaps.mean() == pytest.approx(1, abs=0.05)
    assert np.mean(types == [0, 1, 2, 0]) > 0.99


def test_the_hawkes_baseline_recovers_the_true_process():
    (train, _), (test, true_nll) = processes.hawkes(0, 80, 100), processes.hawkes(1, 20, 100)
    baseline = Hawkes(streams_of(train), 1)
    assert (baseline.background[0], baseline.offspring[0, 0], baseline.decay) == pytest.approx((0.3, 0.7, 3), rel=0.1)
    assert baseline.score(streams_of(test))["time_nll"].mean() == pytest.approx(true_nll, abs=0.005)


def test_the_hawkes_mean_and_likeliest_type_match_its_own_samples():
    train = streams_of([row | {"mark": list("aaaaabbbbb" * 5)} for row in processes.hawkes(2, 30, 50)[0]])
    baseline, times, types = Hawkes(train, 2), np.array([0, 0.1, 0.15, 9]), np.array([0, 1, 1, 0])
    scores = baseline.score(Streams.from_times(times, types, np.array([0, 4])))
    gaps, drawn = baseline.sample(Streams.from_times(times[:3], types[:3], np.array([0, 3])), 1, 40_000, seed=0)
    assert scores["expected_gap"][-1] == pytest.approx(gaps.mean(), rel=0.05)
    assert scores["predicted_type"][-1] == np.bincount(drawn.ravel()).argmax()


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
    estimate = bootstrap(np.mean, values, owners=np.repeat(np.arange(100), 50), resamples=1000)
    assert estimate["high"] - estimate["low"] == pytest.approx(2 * 1.96 * by_sequence.std() / 10, rel=0.1)


def test_a_test_split_of_single_events_is_refused():
    with pytest.raises(InputError, match="no event to score"):
        evaluate_model(tiny_model(), [{"time": [1.0], "mark": ["a"]}], TRAIN)
