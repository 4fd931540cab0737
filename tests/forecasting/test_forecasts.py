"""`next_event`, `forecast`, `score` and noise at their edges."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from logs import shop
from support import random_sequence, random_sequences, tiny_model

from surf_hf import InputError, simulate
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling import rollouts
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout, RolloutCapWarning

TIMES, MARKS = random_sequence(0).values()
CONTEXT = random_sequences(1)


@pytest.fixture(scope="module")
def model():
    return tiny_model()


def test_now_conditions_on_the_silence_since_the_last_event(model):
    plain, later = model.next_event(TIMES, MARKS), model.next_event(TIMES, MARKS, now=TIMES[-1] + 2)
    waits = np.array([0.0, 0.3, 5.0])
    np.testing.assert_allclose(later.cdf(waits), (plain.cdf(2 + waits) - plain.cdf(2)) / (1 - plain.cdf(2)), atol=1e-9)
    np.testing.assert_allclose(later.intensity(waits), plain.intensity(2 + waits))


def test_a_silence_far_beyond_anything_seen_still_has_an_answer(shipped):
    event = shipped.next_event(np.arange(30.0), now=1e7)
    waits = event.quantile([0.1, 0.5, 0.9])
    np.testing.assert_allclose(event.cdf(waits), [0.1, 0.5, 0.9], atol=1e-6)
    assert sum(event.mark_probs.values()) == pytest.approx(1)
    assert (shipped.forecast(np.arange(30.0), now=1e7, num_events=2, num_samples=5).times > 1e7).all()


def test_distribution_methods_keep_the_shape_and_know_the_ends(model):
    event = model.next_event(TIMES)
    assert event.cdf([[-1, 0], [np.inf, np.inf]]).tolist() == [[0, 0], [1, 1]]
    assert event.quantile([0, 1]).tolist() == [0, np.inf]
    assert event.log_prob(-1) == -np.inf
    assert np.isfinite(event.log_prob(0))
    assert event.cdf([]).shape == (0,)
    assert event.mark_probs == {"event": 1}


def test_a_horizon_pads_with_nan_and_counts_from_now(model):
    now = TIMES[-1] + 1
    forecast = model.forecast(TIMES, MARKS, horizon=6, now=now, num_samples=50, seed=0)
    happened = ~np.isnan(forecast.times)
    assert ((forecast.times[happened] > now) & (forecast.times[happened] <= now + 6)).all()
    assert (np.diff(happened.astype(int)) <= 0).all()
    assert {*forecast.marks[~happened]} == {None}
    assert (
        forecast.counts().tolist() == happened.sum(1).tolist() == sum(forecast.counts(mark=k) for k in "abc").tolist()
    )
    assert model.forecast(TIMES, horizon=1e-12, num_samples=3).times.shape == (3, 0)


def test_a_seed_repeats_a_forecast_and_no_seed_does_not(model):
    first, again, other = (model.forecast(TIMES, num_events=3, num_samples=4, seed=seed).times for seed in (1, 1, None))
    assert first.tolist() == again.tolist() != other.tolist()


def test_a_rollout_stops_at_its_cap_and_says_so(model):
    with pytest.warns(RolloutCapWarning, match="4 of 4 sampled paths reached the cap of 20 events"):
        forecast = model.forecast(TIMES, horizon=1e30, num_samples=4, max_events=20)
    assert (forecast.times.shape, forecast.capped.all()) == ((4, 20), True)


def test_every_path_of_every_history_is_sampled_when_they_go_in_batches(model, monkeypatch):
    monkeypatch.setattr(rollouts, "MAX_PATHS", 16)
    histories = [{"time": TIMES * scale} for scale in (1, 1e3, 1e6)]
    for samples in (7, 40):
        waits = np.full((3, samples, 4), np.nan)
        for step in Rollout(PreparedInputs(model, histories), num_samples=samples, num_events=4, seed=0):
            waits[step.sequences, step.samples, step.number] = step.waits
        np.testing.assert_allclose(np.log10(np.median(waits[..., -1], axis=1)), [0.7, 3.7, 6.7], atol=0.7)


def test_only_events_with_no_earlier_positive_gap_lack_a_scale(model):
    scores = model.score([{"time": [5, 5, 6, 6, 9], "mark": list("abaab")}, {"time": [1], "mark": ["a"]}, {"time": []}])
    for name in ("time_nll", "residual", "expected_gap"):
        assert np.isnan(scores[0][name]).tolist() == [True, True, False, False]
    assert np.isfinite(scores[0]["mark_nll"]).all()
    assert scores[1]["time_nll"] == scores[2]["predicted_mark"] == []
    assert len(model.score([])) == 0


def test_the_older_part_of_a_long_history_is_remembered(model):
    marks = ["early"] * 5 + ["late"] * 195
    assert "early" in model.next_event(np.arange(200.0), marks).mark_probs
    changed = np.r_[0, 50, np.arange(100, 298.0)]
    assert model.next_event(changed, marks).median != pytest.approx(model.next_event(np.arange(200.0), marks).median)


def test_an_unmarked_history_ignores_the_contexts_marks(model):
    assert model.next_event(TIMES, context=CONTEXT).mark_probs == {"event": 1}


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.next_event([4.0]), "no time scale.*context"),
        (lambda m: m.forecast([4.0, 4.0], num_events=1), "no time scale.*context"),
        (lambda m: m.next_event([], context=CONTEXT), "history is empty"),
        (lambda m: m.next_event(TIMES, now=0), r"now \(0.0\) is before the last event"),
        (lambda m: m.next_event(TIMES).quantile([50]), "between 0 and 1"),
        (lambda m: m.forecast(TIMES), "num_events or horizon"),
        (lambda m: m.forecast(TIMES, horizon="7d"), "predict_df takes dates and durations"),
        (lambda m: m.forecast(TIMES, horizon=-1), "horizon must be positive"),
        (lambda m: m.forecast(TIMES, num_events=0), "num_events must be a whole number"),
        (lambda m: m.from_noise([1.0]), "Supply context"),
        (lambda m: m.from_noise([-1.0], context=CONTEXT), "not negative"),
        (lambda m: m.from_noise([1.0], ["a"], context=CONTEXT), "one value fewer"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(model, ask, message):
    with pytest.raises(InputError, match=message):
        ask(model)


def test_the_end_of_an_ongoing_log_is_not_taken_for_a_quickening(shipped):
    rng = np.random.default_rng(0)
    streams = [rng.uniform(0, 20) + rng.exponential(25, 30).cumsum() for _ in range(800)]
    context = [{"time": times[times < 100]} for times in streams]
    assert shipped.next_event([3.0, 30, 48, 75, 99], context=context).median > 0.5 * 25 * np.log(2)


def answers_of(event):
    return event.now, event.quantile([0.1, 0.9]).tolist(), event.mean, event.mark_probs, event.mark_probs_given(2.0)


@pytest.mark.parametrize("type_head", ["label_free", "tower", "intensity"])
def test_a_next_event_gives_the_same_answers_after_pickling_or_copying(type_head):
    model = tiny_model(type_head=type_head, labels=list("abc"), recall=type_head != "intensity")
    history = random_sequence(0)
    event = model.next_event(history["time"], history["mark"], context=random_sequences(1), now=history["time"][-1] + 1)
    copies = [pickle.loads(pickle.dumps(event)), copy.deepcopy(event)]
    assert [answers_of(other) for other in copies] == [answers_of(event)] * 2


def test_a_next_event_on_dates_with_holidays_can_be_pickled(shipped):
    log = shop(ids=["ann"], length=200)
    event = shipped.next_event(log.time, log.type.tolist(), holidays="US")
    assert answers_of(pickle.loads(pickle.dumps(event))) == answers_of(event)


def test_a_long_stream_keeps_its_size_pace_and_types(shipped, monkeypatch):
    monkeypatch.setattr("surf_hf.forecasting.synthesis.STRETCH", 32)
    log = shop(ids=["ann"], length=257, types=["buy"] + ["view"] * 4)
    made = simulate(shipped, log, seed=0)
    assert (len(made), made.time[0]) == (257, log.time[0])
    assert made.time.is_monotonic_increasing
    assert made.time.diff().median() / log.time.diff().median() == pytest.approx(1, abs=0.25)
    assert (made.type == "view").mean() == pytest.approx(0.8, abs=0.2)
    assert not made.time[1:].isin(log.time).any()


def test_ids_of_every_length_are_copied_under_new_names():
    model, log = tiny_model(), shop(length=6).drop(columns="type").iloc[:-2]
    log.loc[99] = [log.time.max(), "once"]
    made = simulate(model, log, seed=0)
    assert list(made.columns) == ["id", "time"]
    assert made.groupby("id").size().tolist() == log.groupby("user", sort=False).size().tolist()
    pd.testing.assert_frame_equal(made, simulate(model, log, seed=0))
    assert not made.equals(simulate(model, log, seed=1))
    assert np.array_equal(simulate(model, log, num_ids=9).id.unique(), np.arange(1, 10))


def test_too_many_ids_are_refused_at_once():
    with pytest.raises(InputError, match="would have more than 100,000,000 events"):
        simulate(tiny_model(), shop(), num_ids=10**9)
