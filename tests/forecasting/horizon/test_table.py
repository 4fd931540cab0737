import numpy as np
import pandas as pd
import pytest
from logs import START, customers, shop
from support import random_sequences, tiny_model

from surf_hf import InputError, load_events
from surf_hf.forecasting.forecaster import TimeUnitWarning
from surf_hf.forecasting.next_event.sampling.rollouts import RolloutCapWarning

HOUR = pd.Timedelta("1h")
COUNTING = {"horizon": "2h", "num_samples": 8, "seed": 0}


@pytest.fixture(scope="module")
def model():
    return tiny_model()


def test_with_no_options_each_id_gets_its_next_event_from_the_end_of_the_log(shipped):
    log = shop()
    answers = shipped.predict_df(log).set_index("id")
    assert list(answers.columns[:12]) == [
        *("events", "last_time", "now", "active_probability"),
        *("next_time_q10", "next_time_q50", "next_time_q90", "wait_q10", "wait_q50", "wait_q90"),
        *("next_type", "next_type_probability"),
    ]
    assert answers.last_time.to_dict() == log.groupby("user").time.max().to_dict()
    assert (answers.now == log.time.max()).all()
    assert (answers.next_time_q50 - answers.now - answers.wait_q50).abs().max() < pd.Timedelta("1ms")
    assert HOUR / 2 < answers.wait_q50[log.user.iloc[-1]] < 2 * HOUR
    assert answers.filter(like="probability[").sum(axis=1).to_numpy() == pytest.approx(1)


def test_it_agrees_with_next_event(shipped):
    (history,) = random_sequences(0, count=1, length=40)
    times, marks, now = history["time"], history["mark"], history["time"][-1] + 0.5
    log = pd.DataFrame({"time": times, "type": marks})
    row = shipped.predict_df(log, now=now, horizon=3, num_samples=3000, seed=1).iloc[0]
    event = shipped.next_event(times, marks, now=now)
    assert [row.wait_q10, row.wait_q50, row.wait_q90] == pytest.approx(event.quantile([0.1, 0.5, 0.9]))
    assert row.event_probability == pytest.approx(event.cdf(3))
    assert (row.next_type, row.next_type_probability) == pytest.approx(next(iter(event.mark_probs.items())))
    assert row.filter(like="count_mean[").sum() == pytest.approx(row.count_mean)


@pytest.mark.slow
def test_it_agrees_with_sampled_paths(shipped):
    (history,) = random_sequences(0, count=1, length=40)
    times, marks, now = history["time"], history["mark"], history["time"][-1] + 0.5
    row = shipped.predict_df(pd.DataFrame({"time": times, "type": marks}), now=now, horizon=3).iloc[0]
    futures = shipped.forecast(times, marks, now=now, horizon=3, num_samples=3000, seed=1)
    assert row.count_mean == pytest.approx(futures.counts().mean(), rel=0.1)
    assert row["count_mean[b]"] == pytest.approx(futures.counts(mark="b").mean(), rel=0.1)


def test_answers_are_in_the_users_zone(model):
    log = shop().assign(time=lambda log: log.time.dt.tz_localize("Asia/Tokyo"))
    answers = model.predict_df(log, now="2024-03-01 20:00", **COUNTING)
    assert answers.now[0] == pd.Timestamp("2024-03-01 20:00", tz="Asia/Tokyo")
    assert str(answers.next_time_q50.dt.tz) == "Asia/Tokyo"
    assert answers.horizon[0] == 2 * HOUR


def test_nothing_after_now_is_read_not_even_its_types_ids_or_context(model):
    now, log, context = START + 15 * HOUR, shop(), shop(ids=["x", "y"], seed=1)
    later = shop(ids=["ann", "new"], seed=2, types=["refund"]).assign(time=lambda log: now + (log.time - START) / 100)
    options = COUNTING | {"now": now, "horizon": "auto"}
    expected = model.predict_df(log[log.time <= now], context=context[context.time <= now], **options)
    found = model.predict_df(pd.concat([log, later]), context=pd.concat([context, later]), **options)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("dtype", ["int64", "str", "category"])
def test_ids_keep_their_values_and_change_no_answer(model, dtype):
    log = shop(ids=[7, 30, 200])
    given = log.astype({"user": dtype})
    answers = model.predict_df(given, **COUNTING)
    assert answers.id.tolist() == given.user.drop_duplicates().tolist()
    pd.testing.assert_frame_equal(answers.drop(columns="id"), model.predict_df(log, **COUNTING).drop(columns="id"))


def test_an_id_with_one_event_is_forecast_from_the_others(shipped):
    log = shop()
    log.loc[len(log)] = [log.time.max(), "new", "buy"]
    row = shipped.predict_df(log, ids=["new"]).iloc[0]
    assert (row.id, row.events) == ("new", 1)
    assert HOUR / 3 < row.wait_q50 < 3 * HOUR


def test_a_dataset_serves_as_context_whatever_the_logs_columns(shipped):
    earlier = load_events(shop(seed=1).assign(time=lambda log: log.time - 99 * HOUR))
    answers = shipped.predict_df(shop().head(1), id_column="user", context=earlier)
    assert HOUR / 3 < answers.wait_q50.item() < 3 * HOUR


def test_choosing_ids_and_types_changes_no_answer(model):
    everything = model.predict_df(shop()).set_index("id")
    chosen = model.predict_df(shop(), ids=["cy", "ann"], types=["view"]).set_index("id")
    assert "next_type_probability[buy]" not in chosen
    numbers = ["active_probability", "next_type_probability[view]"]
    pd.testing.assert_frame_equal(chosen[numbers], everything.loc[["cy", "ann"], numbers], rtol=1e-4)


def test_ids_that_all_start_at_zero_are_forecast_from_their_own_ends(model):
    rows = [{"time": row["time"] - row["time"][0]} for row in random_sequences(0)]
    answers = model.predict_df(rows)
    assert answers.now.tolist() == [row["time"][-1] for row in rows]
    assert "next_type" not in answers
    own = model.predict_df(shop(), now="last")
    assert (own.now == own.last_time).all()
    assert (own.active_probability == 1).all()


def test_a_log_of_whole_days_is_forecast_in_whole_days(shipped):
    days = np.random.default_rng(0).poisson(1.2, 150).cumsum()
    log = pd.DataFrame({"time": START + pd.to_timedelta(days, "D")})
    noon = log.time.max() + 12 * HOUR
    row = shipped.predict_df(log, now=noon, horizon="6h", quantiles=[0.025, 0.9]).iloc[0]
    assert row["next_time_q2.5"] == noon + 12 * HOUR
    assert row.next_time_q90 == row.next_time_q90.normalize()
    assert (row.event_probability, row.count_mean) == (0, 0)


def test_the_total_of_customers_who_soon_leave_is_right(shipped):
    log, now = customers(), START + pd.Timedelta("250D")
    answers = shipped.predict_df(log, now=now, horizon="30d")
    came = (log.time.between(now, now + pd.Timedelta("30D")) & log.user.isin(answers.id)).sum()
    assert answers.count_mean.sum() == pytest.approx(came, abs=2 * came**0.5)  # two Poisson deviations


def test_ids_that_have_left_are_not_expected_back(shipped):
    log, now = customers(), START + pd.Timedelta("250D")
    answers = shipped.predict_df(log, now=now, horizon="30d", num_samples=10, seed=0)
    came = (log.time.between(now, now + pd.Timedelta("30D")) & log.user.isin(answers.id)).sum()
    assert came / 2 < answers.count_mean.sum() < came * 2
    silence = answers.now - answers.last_time
    gone, recent = answers[silence > pd.Timedelta("100D")], answers[silence < pd.Timedelta("4D")]
    assert gone.event_probability.max() < 0.02
    assert gone.active_probability.median() < 0.2  # "ever" reaches eleven times as far as this log can show
    assert recent.event_probability.mean() == pytest.approx(0.6, abs=0.2)
    assert (shipped.predict_df(log, now=now, attrition=False).active_probability == 1).all()


def test_the_automatic_horizon_is_a_round_tenth_of_the_log_or_less(model):
    assert model.predict_df(shop(length=40), horizon="auto", num_samples=2).horizon[0] == 3 * HOUR


def test_a_sampled_path_stops_at_the_cap_and_says_so():
    model = tiny_model(format_version=1)
    with pytest.warns(RolloutCapWarning, match="cap of 2 events"):
        answers = model.predict_df(shop(), horizon="30d", num_samples=4, max_events=2, seed=0)
    assert answers.count_q90.max() == 2


def test_a_fine_tuned_model_checks_the_unit(model):
    tuned = model.fit(load_events(shop()), max_steps=1)
    with pytest.warns(TimeUnitWarning, match="fine-tuning data are in 's', but those of the log are plain numbers"):
        tuned.predict_df([0.0, 1.0, 3.0])
    tuned.config.time_unit = "h"
    with pytest.raises(InputError, match="read in 's', but those of the model's fine-tuning data are in 'h'"):
        tuned.predict_df(shop())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"now": "2020-01-01"}, "is before the log's first event"),
        ({"horizon": "0d"}, "must be longer than zero"),
        ({"quantiles": [10, 90]}, "above 0 and below 1"),
        ({"quantiles": [0.5, 1.0]}, "above 0 and below 1"),
        ({"ids": ["zed"]}, "The log has no id 'zed'"),
        ({"types": ["refund"]}, "names 'refund', but the log has no such type"),
        ({"num_samples": 0}, "whole number of at least 1, not 0"),
        ({"seed": -1}, "whole number of at least 0, not -1"),
        ({"context": shop().drop(columns="type")}, "The log has types but its `context` has none"),
        ({"context": shop().assign(time=lambda log: log.time + 999 * HOUR)}, "All of `context` comes after `now`"),
    ],
)
def test_a_bad_option_is_named(model, options, message):
    with pytest.raises(InputError, match=message):
        model.predict_df(shop(), **options)


def test_one_event_alone_has_no_time_scale(model):
    with pytest.raises(InputError, match="no time scale"):
        model.predict_df(shop().head(1), horizon="auto")
