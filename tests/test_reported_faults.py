"""Faults that users report of other event forecasters, each tried on the shipped weights."""

import numpy as np
import pandas as pd
import pytest
from support import random_sequence, tiny_model

from surf_hf.forecasting.next_event.prepared_inputs import MAX_TOKENS


def poisson(seed, length, scale=1.0):
    return np.cumsum(np.random.default_rng(seed).exponential(scale, length))


@pytest.mark.parametrize("scale", [5000.0, 1e-6])
def test_gaps_in_the_thousands_or_in_microseconds(shipped, scale):
    times = poisson(0, 150, scale)
    assert shipped.next_event(times).median == pytest.approx(np.log(2) * scale, rel=0.4)
    record = shipped.fit([{"time": times}], max_steps=2).training_record
    assert record["progress"]["skipped_steps"] == 0
    assert record["progress"]["best_loss"] == pytest.approx(1 + np.log(scale), abs=0.5)


def test_gaps_of_exactly_one(shipped):
    event = shipped.next_event(np.arange(30))
    np.testing.assert_allclose([*event.quantile([0.05, 0.5, 0.95]), event.mean], 1, atol=0.03)


def test_whole_seconds_with_a_third_of_them_tied(shipped):
    sequences = [{"time": poisson(seed, 1000, 1.15).round()} for seed in range(3)]
    tied = np.mean([np.diff(sequence["time"]) == 0 for sequence in sequences])
    assert tied == pytest.approx(1 / 3, abs=0.03)
    for model in (shipped, shipped.fit(sequences, max_steps=4, batch_events=256)):
        times = np.array(
            [model.forecast(row["time"], num_events=20, num_samples=60, seed=0).times for row in sequences]
        )
        assert np.mean(np.diff(times) == 0) == pytest.approx(tied, abs=0.06)
        assert (times == times.round()).all()
        scores = model.score(sequences[:1], context=sequences[1:])[0]
        assert 0.9 < np.mean(scores["time_nll"]) < 1.4
        assert np.mean(scores["residual"]) == pytest.approx(1, abs=0.15)


def test_unix_timestamps_and_the_next_ten_days(shipped):
    day, times = 86400, 1.7e9 + poisson(1, 200, 86400 / 3)
    forecast = shipped.forecast(times, horizon=10 * day, seed=0)
    assert times[-1] < np.nanmin(forecast.times) < np.nanmax(forecast.times) <= times[-1] + 10 * day
    assert np.median(forecast.counts()) == pytest.approx(30, rel=0.3)
    answer = shipped.predict_df(pd.DataFrame({"time": pd.to_datetime(times, unit="s")}), horizon="10d", seed=0)
    assert answer["count_q50"].item() == pytest.approx(30, rel=0.3)


def test_a_batch_of_unequal_lengths(shipped):
    sequences, context = [random_sequence(length, length) for length in (2, 300, 1, 17)], [random_sequence(0)]
    for sequence, together in zip(sequences, shipped.score(sequences, context=context), strict=True):
        alone = shipped.score([sequence], context=context)[0]
        assert together["time_nll"] + together["mark_nll"] == pytest.approx(
            alone["time_nll"] + alone["mark_nll"], abs=1e-3
        )


def test_a_fifty_step_rollout_keeps_the_datas_pace(shipped):
    gaps = np.diff(shipped.forecast(poisson(2, 200, 7.0), num_events=51, num_samples=100, seed=0).times)
    assert np.median(gaps.reshape(100, 5, 10), axis=(0, 2)) == pytest.approx(7 * np.log(2), rel=0.3)
    assert np.quantile(gaps.sum(1), [0.1, 0.9]) == pytest.approx(350, rel=0.75)


@pytest.mark.slow
def test_one_sequence_of_a_million_events_goes_in_bounded_windows():
    """Work is counted here, on a tiny model; benchmarks/ times it."""
    model = tiny_model(
        head="moe", recall=False, type_head="tower", num_hidden_layers=1, lookback=8, window=64, num_basis=1
    )
    sequences, sizes = [{"time": poisson(3, 1_000_000)}], []
    fitted = model.fit(sequences, max_steps=3)
    fitted.encoder.register_forward_pre_hook(lambda _, inputs: sizes.append(inputs[1].numel()))
    residuals = fitted.score(sequences).with_format("arrow")[:]["residual"].combine_chunks().flatten().to_numpy()
    assert (len(residuals), np.isfinite(residuals).all()) == (999_999, True)
    assert max(sizes) <= 2 * MAX_TOKENS
    assert sum(sizes) < 1_300_000


def test_sequences_of_one_or_two_events_among_longer_ones(shipped):
    lengths = {"one": 1, "two": 2} | {f"long {number}": 30 for number in range(10)}
    rows = [(name, time) for seed, (name, length) in enumerate(lengths.items()) for time in poisson(seed, length, 10.0)]
    context = [{"time": poisson(seed, 30, 10.0)} for seed in range(10)]
    assert shipped.next_event([3.0], context=context).median == pytest.approx(7, rel=0.5)
    answers = shipped.predict_df(pd.DataFrame(rows, columns=["id", "time"]), id_column="id")
    assert answers["id"].tolist() == list(lengths)
    assert answers.notna().all().all()


def test_text_categorical_or_integer_ids_and_types(shipped):
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame({"id": rng.integers(3, size=90), "time": poisson(4, 90), "type": rng.integers(2, size=90)})
    texts = numbers.assign(id=numbers["id"].map("user {}".format), type=numbers["type"].map({0: "view", 1: "buy"}))
    columns = {"time_column": "time", "id_column": "id", "type_column": "type"}
    by_number, by_text, by_category = (
        shipped.predict_df(frame, **columns)
        for frame in (numbers, texts, texts.astype({"id": "category", "type": "category"}))
    )
    assert by_number["id"].map("user {}".format).tolist() == by_text["id"].tolist() == by_category["id"].tolist()
    assert (
        by_number["next_type"].astype(int).map({0: "view", 1: "buy"}).tolist()
        == by_text["next_type"].tolist()
        == by_category["next_type"].tolist()
    )
    assert by_number["wait_q50"].tolist() == by_text["wait_q50"].tolist() == by_category["wait_q50"].tolist()


def test_a_heavy_tailed_fit_has_a_finite_sensible_point_forecast(shipped):
    gaps = np.random.default_rng(0).pareto(0.5, (8, 100))
    sequences = [{"time": row.cumsum()} for row in gaps]
    event = shipped.fit(sequences, max_steps=4, batch_events=256).next_event(sequences[0]["time"])
    assert np.quantile(gaps, 0.3) < event.median < np.quantile(gaps, 0.7)
    assert event.median < event.mean < gaps.max() / 20
