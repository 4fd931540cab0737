import numpy as np
import processes
import pytest

from surf_hf.evaluation.baselines import Hawkes, RenewalMarkov, TrainMean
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
