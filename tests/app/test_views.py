import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.app.uploads import Upload
from surf_hf.app.views import anomalies, backtest, counts, ids, one_id


def trace(figure, name):
    return next(each for each in figure.data if each.name == name)


@pytest.fixture(scope="module")
def with_a_burst(small_shop):
    times = pd.date_range("2025-06-03 11:00", periods=30, freq="7s").astype(str)
    return pd.concat([small_shop, small_shop.iloc[[0] * 30].assign(time=times)])


@pytest.mark.parametrize(
    ("view", "settings"),
    [(counts, ("week", "30d", "US")), (ids, ("7d", "", True)), (anomalies, ()), (backtest, ())],
    ids=["counts", "ids", "anomalies", "backtest"],
)
def test_the_python_shown_gives_the_tables_shown(
    view, settings, shipped, with_a_burst, open_log, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with_a_burst.to_csv("log.csv", index=False)
    answer = view.answer(shipped, open_log(with_a_burst, timezone="Europe/Paris", type_column=False), *settings)
    names = {}
    exec(answer.script("surf-glq-loo"), names)
    assert answer.tables
    for name, table in answer.tables.items():
        pd.testing.assert_frame_equal(names[name], table.full)
        assert len(table.shown) == len(table.full)


@pytest.mark.parametrize(
    ("freq", "horizon", "rule"),
    [("hour", "24h", "h"), ("day", "24h", "D"), ("week", "90d", "W-MON"), ("month", "90d", "MS")],
)
def test_the_past_is_counted_in_the_forecasts_own_periods(freq, horizon, rule, shipped, small_shop, open_log):
    answer = counts.answer(shipped, open_log(small_shop, timezone="Europe/Paris"), freq, horizon, "")
    expected = pd.Series(1, pd.to_datetime(small_shop.time)).resample(rule, closed="left", label="left").sum()
    past = trace(answer.figure, "Past")
    assert dict(zip(past.x, past.y, strict=True)) == expected.tail(len(past.x)).to_dict()
    assert f" {freq}" in answer.headline


def test_the_band_runs_from_the_low_to_the_high_count(shipped, small_shop, open_log):
    answer = counts.answer(shipped, open_log(small_shop), "week", "automatic", "")
    band, table = trace(answer.figure, "Likely range"), answer.tables["counts"].full
    assert list(band.base) == table.count_q10.tolist()
    assert np.add(band.base, band.y).tolist() == table.count_q90.tolist()


@pytest.mark.parametrize(("name", "expected"), [("shop.csv", False), ("tickets.csv", True), ("alarms.csv", False)])
def test_only_cases_are_taken_to_end(name, expected):
    assert ids.ids_end(Upload.example(name).read({}).log) is expected


def test_time_left_is_shown_only_on_request_and_for_ids_that_may_go_on(shipped, small_desk, open_log, monkeypatch):
    opened = open_log(small_desk)
    assert ids.answer(shipped, opened, "1d", "", False).tables["ids"].shown.filter(like="Time left").empty
    middle = shipped.predict_df(small_desk, horizon="1d").active_probability.median()
    monkeypatch.setattr(ids, "LIKELY_ENDED", middle)
    table = ids.answer(shipped, opened, "1d", "", True).tables["ids"]
    with_time = table.shown.Id[table.shown.filter(like="Time left").iloc[:, 0].notna()]
    assert set(with_time) == set(table.full.id[table.full.active_probability >= middle])


def test_one_ids_picture_has_its_own_events_with_labels_as_text(shipped, small_shop, open_log):
    log = small_shop.assign(category="<a href='x'>" + small_shop.category, customer=small_shop.customer.str[1:])
    opened, name = open_log(log), log.customer.iloc[-1]
    table = ids.answer(shipped, opened, "7d", "", False).tables["ids"].full
    past = trace(one_id.picture(opened.log, table, name)[1], "Past")
    assert list(past.x) == pd.to_datetime(log.time[log.customer == name]).tolist()
    assert all("&lt;a href" in text and "<a" not in text for text in past.hovertext)
    with pytest.raises(InputError, match="no id 'nobody'"):
        one_id.picture(opened.log, table, "nobody")


def test_a_surge_heads_the_anomalies_and_its_burst_says_whose_it_was(shipped, with_a_burst, open_log):
    answer = anomalies.answer(shipped, open_log(with_a_burst))
    assert "the surge of all events from 2025-06-03" in answer.headline
    shown = answer.tables["anomalies"].shown
    assert shown.Id[shown.Kind == "burst"].iloc[0] == with_a_burst.customer.iloc[-1]


def test_a_bare_list_of_numbers_is_answered(shipped, open_log):
    opened = open_log(pd.DataFrame({"time": np.random.default_rng(0).exponential(size=150).cumsum()}))
    by_period = counts.answer(shipped, opened, "5", "20", "")
    assert "next 4 periods" in by_period.headline
    assert sum(trace(by_period.figure, "Past").y) == (opened.log.times >= trace(by_period.figure, "Past").x[0]).sum()
    table = ids.answer(shipped, opened, "automatic", "", False).tables["ids"]
    assert trace(one_id.picture(opened.log, table.full, table.shown.Id[0])[1], "Past").y[-1] == 150
