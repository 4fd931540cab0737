"""The laws with dates and values, and laws 7 and 8, for random weights and for the shipped ones."""

import numpy as np
import pandas as pd
import pytest
from logs import customers, office, seconds
from scipy import stats
from support import assert_close, tiny_model

from surf_hf import SurFForEventForecasting, load_events
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.decoding import Decoder

NUMBERS = ["time_nll", "mark_nll", "residual", "expected_gap"]


@pytest.fixture(scope="module", params=["random", "shipped"])
def model(request, shipped):
    return shipped if request.param == "shipped" else tiny_model()


def row(log):
    return {"time": log.time, "mark": log.type.tolist(), "value": log.amount.to_numpy()}


def scores(model, log, context=None, **options):
    return {name: np.array(column) for name, column in model.score([row(log)], context=context, **options)[0].items()}


HISTORY = office(weeks=3, per_day=6, seed=1, start="2025-03-31", values=True)
CONTEXT = [row(office(values=True))]


@pytest.mark.parametrize("context", [None, CONTEXT], ids=["alone", "context"])
def test_no_later_time_or_value_changes_an_earlier_score_nor_does_an_events_own_value(model, context):
    cut, changed = 70, HISTORY.copy()
    changed.loc[cut:, "amount"] *= -1000
    changed.loc[cut + 1 :, "time"] += pd.Timedelta("400D 13h")
    before, after = scores(model, HISTORY, context), scores(model, changed, context)
    for name in NUMBERS:
        assert_close(name, before[name][:cut], after[name][:cut], 1e-4)


def test_without_the_calendar_dates_are_plain_seconds(model):
    plain = HISTORY.assign(time=seconds(HISTORY.time))
    np.testing.assert_allclose(scores(model, HISTORY, calendar=False)["time_nll"], scores(model, plain)["time_nll"])
    assert np.nanmax(np.abs(scores(model, HISTORY)["time_nll"] - scores(model, plain)["time_nll"])) > 0.1


@pytest.mark.parametrize("factor", [1e-3, 70.0])
def test_the_unit_of_values_scales_the_answers_about_values_and_no_other(model, factor):
    log = office(ids=12, values=True)
    for ask in (lambda log: model.predict_df(log, horizon="5d", remaining=True), model.predict_counts):
        plain, scaled = ask(log), ask(log.assign(amount=log.amount * factor))
        values = [name for name in plain if "value" in name]
        assert "value_q90" in values
        np.testing.assert_allclose(scaled[values] / factor, plain[values], rtol=2e-3)
        others = plain.drop(columns=values).select_dtypes("float")
        np.testing.assert_allclose(scaled[others.columns], others, rtol=1e-4, atol=1e-6)


def test_on_two_clocks_it_is_a_distribution_that_samples_follow(model):
    asked = {"values": HISTORY.amount, "context": CONTEXT, "now": HISTORY.time.iloc[-1] + pd.Timedelta("5min")}
    event, levels = model.next_event(HISTORY.time, HISTORY.type, **asked), np.linspace(0.01, 0.99, 40)
    waits = event.quantile(levels)
    np.testing.assert_allclose(event.cdf(waits), levels, rtol=1e-6)
    slopes = (event.cumulative_intensity(waits + 1e-3) - event.cumulative_intensity(waits - 1e-3)) / 2e-3
    np.testing.assert_allclose(slopes, event.intensity(waits), rtol=2e-3)
    assert event.cumulative_intensity(0) == 0
    assert (np.diff(event.cumulative_intensity(np.geomspace(1e-3, 1e9, 300))) > 0).all()
    del asked["now"]
    event = model.next_event(HISTORY.time, HISTORY.type, **asked)
    paths = model.forecast(HISTORY.time, HISTORY.type, num_events=1, num_samples=1500, seed=0, **asked)
    drawn = paths.times[:, 0] - paths.now
    assert stats.kstest(drawn, event.cdf).pvalue > 1e-3
    longest = np.diff(seconds(CONTEXT[0]["time"])).max().clip(np.diff(seconds(HISTORY.time)).max())
    assert event.mean == pytest.approx(
        np.minimum(event.quantile((np.arange(500) + 0.5) / 500), longest).mean(), rel=0.05
    )


def test_on_two_clocks_noise_maps_back_to_the_times(model):
    log = HISTORY.head(30)
    asked = {"values": log.amount, "context": CONTEXT}
    noise = model.to_noise(log.time, log.type, **asked)
    again = model.from_noise(noise, log.type, start=log.time[0], **asked)
    np.testing.assert_allclose(again, seconds(log.time), rtol=0, atol=30)


@pytest.mark.parametrize("context", [None, CONTEXT], ids=["alone", "context"])
def test_score_and_next_event_agree_as_the_calendar_is_learned(model, context):
    scored = scores(model, HISTORY, context)
    for count in (23, 24, 37, 80):
        past = HISTORY.head(count)
        event = model.next_event(past.time, past.type, values=past.amount, context=context)
        gap = HISTORY.time[count] - HISTORY.time[count - 1]
        assert -event.log_prob(gap) == pytest.approx(scored["time_nll"][count - 1], abs=2e-3)


def test_cached_decoding_on_two_clocks_agrees_with_score(model):
    log, context = HISTORY.head(20), [row(office(weeks=12, values=True))]
    expected, gaps = scores(model, log, context), np.diff(seconds(log.time))
    prepared = PreparedInputs(model, [row(log.head(13))], context)
    (encoded,) = prepared.encode(Pieces.last(prepared.streams, prepared.spec), keep=True)
    decoder = Decoder(prepared, encoded, np.array([0]), 6)
    for event in range(13, 19):
        types = np.array([prepared.labels.index(log.type[event])])
        distribution = decoder.append(gaps[[event - 1]], types, log.amount.to_numpy()[[event]])
        assert -distribution.log_density(gaps[[event], None])[0, 0] == pytest.approx(
            expected["time_nll"][event], abs=2e-3
        )


def test_a_fine_tuned_model_remembers_its_calendar_and_values_when_saved(shipped, tmp_path):
    tuned = shipped.fit(office(values=True), max_steps=2, batch_events=128)
    tuned.save_pretrained(tmp_path)
    loaded, friday = SurFForEventForecasting.from_pretrained(tmp_path), [pd.Timestamp("2025-05-02 16:30")]
    for model in (tuned, loaded):
        event = model.next_event(friday, ["a"], values=[20.0], now="2025-05-02 18:00")
        assert event.cdf("2d") < 0.3
        assert 12 < event.value_quantile(0.5) < 30
    np.testing.assert_allclose(*(scores(model, HISTORY)["time_nll"] for model in (tuned, loaded)), rtol=1e-6)


@pytest.mark.parametrize("attrition", [True, False])
def test_the_answers_for_an_id_agree_with_each_other(model, attrition):
    log = customers(60).assign(type=lambda log: np.random.default_rng(0).choice(list("abc"), len(log)))
    levels, names = np.array([0.05, 0.3, 0.6, 0.95]), ["count_q5", "count_q30", "count_q60", "count_q95"]
    tables = [
        model.predict_df(log, horizon=horizon, quantiles=levels, attrition=attrition, remaining=True)
        for horizon in ("1h", "3d", "4d", "40d", "9000d")
    ]
    for table in tables:
        assert (table.event_probability <= table.active_probability + 1e-12).all()
        assert (table.event_probability <= table.count_mean + 1e-12).all()
        np.testing.assert_array_equal(table[names] > 0, levels > 1 - table[["event_probability"]].to_numpy())
        np.testing.assert_allclose(table.filter(like="count_mean[").sum(axis=1), table.count_mean, rtol=1e-5)
        assert (table.wait_q60 <= table.remaining_q60).all()
    for column in ("count_mean", "count_mean[a]", "event_probability"):
        assert (np.diff([table[column] for table in tables], axis=0) >= -1e-9).all()


@pytest.mark.parametrize("by", ["type", "id"])
def test_means_by_type_or_id_add_up_to_the_whole_logs(model, by):
    log = office(ids=9, values=True)
    whole, parts = model.predict_counts(log).set_index("time"), model.predict_counts(log, by=by)
    means = ["count_mean", "value_mean"]
    np.testing.assert_allclose(parts.groupby("time")[means].sum(), whole[means], rtol=1e-6)
    assert parts[by].nunique() == {"type": 2, "id": 10}[by]


def test_a_calendar_or_values_that_are_noise_cost_under_a_hundredth_of_a_nat(shipped):
    rng, costs = np.random.default_rng(0), []
    for _ in range(3):
        times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.exponential(3, 2400).cumsum(), "h")
        log = pd.DataFrame({"time": times, "type": rng.choice(["a", "b"], 2400), "amount": rng.lognormal(size=2400)})

        def nll(calendar=None, log=log, **reading):
            past, later = (load_events(part, **reading) for part in (log[:1600], log[1600:]))
            scored = shipped.score(later, context=past, calendar=calendar)[0]
            return np.mean(np.add(scored["time_nll"], scored["mark_nll"]))

        costs.append(np.array([nll(value_column=False), nll(False)]) - nll(False, value_column=False))
    assert (np.mean(costs, axis=0) < 0.01).all()
