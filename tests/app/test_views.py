import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.app.deadlines import LEVELS, late_chances
from surf_hf.app.uploads import Upload
from surf_hf.app.views import anomalies, backtest, cases, counts, customers, effects
from surf_hf.app.views.asked import Asked
from surf_hf.forecasting.quantile_columns import quantile_name


def trace(figure, name):
    return next(each for each in figure.data if each.name == name)


def assert_the_python_gives_the_table(answer):
    names = {}
    exec(answer.script("surf-glq-loo"), names)
    pd.testing.assert_frame_equal(names[answer.table.name], answer.table.full)


@pytest.fixture(scope="module")
def with_a_burst(small_shop):
    times = pd.date_range("2025-06-03 11:00", periods=30, freq="7s").astype(str)
    return pd.concat([small_shop, small_shop.iloc[[0] * 30].assign(time=times)])


@pytest.mark.parametrize(
    ("view", "settings"),
    [
        (counts, ("type=bakery", "week", "30d")),
        (counts, ("new", "month")),
        (effects, ()),
        (customers, ("7d", customers.WIN_BACK)),
        (anomalies, ()),
        (backtest, ("7d", 0.3)),
    ],
    ids=["counts", "new ids", "effects", "customers", "anomalies", "backtest"],
)
def test_the_python_shown_gives_the_table_shown(view, settings, with_a_burst, ask):
    asked = ask(with_a_burst, holidays="US", closed="2025-07-09 to 2025-07-10", timezone="Europe/Paris")
    assert_the_python_gives_the_table(view.answer(asked, *settings))


def test_an_examples_python_needs_no_file(shipped, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_the_python_gives_the_table(counts.answer(Asked(shipped, Upload.example("alarms.csv").read({}))))


@pytest.mark.parametrize(
    ("freq", "horizon", "rule"),
    [("hour", "24h", "h"), ("day", "24h", "D"), ("week", "90d", "W-MON"), ("month", "90d", "MS")],
)
def test_the_past_is_counted_in_the_forecasts_own_periods(freq, horizon, rule, small_shop, ask):
    answer = counts.answer(ask(small_shop, timezone="Europe/Paris"), freq=freq, horizon=horizon)
    expected = pd.Series(1, pd.to_datetime(small_shop.time)).resample(rule, closed="left", label="left").sum()
    past = trace(answer.figure, "Came")
    assert dict(zip(past.x, past.y, strict=True)) == expected.tail(len(past.x)).to_dict()


def test_the_month_under_way_is_what_came_with_what_is_to_come_on_top(small_shop, ask):
    answer = counts.answer(ask(small_shop), freq="month", horizon="2M")
    coming, table, came = trace(answer.figure, "To come"), answer.table.full, (small_shop.time >= "2025-07").sum()
    assert answer.table.shown.From.tolist() == ["2025-07", "2025-08", "2025-09"]
    assert list(coming.base) == [came, 0, 0] != [0, 0, 0]
    assert np.add(coming.base, coming.y) == pytest.approx(table.count_mean)
    assert trace(answer.figure, "Likely range").y[:2] == (table.count_q10[0], table.count_q90[0])
    assert f"about {table.count_mean.sum() - came:.0f} more purchases by the end of September 2025" in answer.headline


def test_a_table_of_counts_is_split_without_being_expanded(small_cafe, ask):
    sales = small_cafe[0].assign(count=small_cafe[0]["count"] * 10**6)
    answer = counts.answer(ask(sales, closed="2025-06-19", count_column="count"), "type", horizon="3d")
    shown = answer.table.shown.set_index("Type")
    assert shown.index[0] == "coffee"
    assert (shown.filter(like="2025").columns.str[:10] == ["2025-06-18", "2025-06-19", "2025-06-20"]).all()
    assert (shown["2025-06-19 Thu"] == 0).all()
    assert list(trace(answer.figure, "soup").y[-5:]) == sales["count"][sales.type == "soup"].tail().tolist()


def test_new_cases_are_counted_once_each(small_desk, ask):
    answer = counts.answer(ask(small_desk), "new", "day")
    firsts = pd.to_datetime(small_desk.groupby("case_id").time.min())
    assert list(trace(answer.figure, "Came").y) == pd.Series(1, firsts).resample("D").sum().tail(9).tolist()
    assert "new cases" in answer.headline


def test_a_what_if_is_the_forecast_from_an_edited_file(shipped, small_cafe, ask):
    sales, plan = small_cafe
    asked = ask(sales, plan, count_column="count")
    answer = counts.answer(asked, horizon="5d", change="promotion is on", days="2025-06-18, 2025-06-20 to 2025-06-21")
    edited = plan.assign(promotion=plan.promotion.mask(plan.date.isin(["2025-06-18", "2025-06-20", "2025-06-21"]), 1))
    expected = shipped.predict_counts(sales, horizon="5d", drivers=edited, count_column="count").count_mean
    assert trace(answer.figure, "What if").y == pytest.approx(expected.tolist())
    assert (answer.table.shown.Change > 0).tolist() == [True, False, True, True, False]
    assert_the_python_gives_the_table(answer)
    with pytest.raises(InputError, match="from 2025-06-18 on"):
        counts.answer(asked, change="promotion is on", days="2025-06-17")


def test_the_win_back_list_is_that_of_the_guide(shipped, small_shop, ask):
    forecast = shipped.predict_df(small_shop, horizon="2d").set_index("id")
    silence = forecast.now - forecast.last_time
    mean_gap = (forecast.last_time - forecast.first_time) / (forecast.events - 1)
    away = forecast[(silence > pd.Timedelta("12h")) & (silence > mean_gap)]
    drifting = away.index[(away.event_probability < 0.5) & (away.active_probability > 0.5)]
    guide = (Path(__file__).parents[2] / "docs" / "guides" / "customers.md").read_text()
    assert " and ".join(re.findall(r'\.query\("(.*)"\)', guide)) == customers.DRIFTING
    spent = small_shop.groupby("customer").amount.sum()[drifting].sort_values(ascending=False)
    shown = customers.answer(ask(small_shop), "2d", customers.WIN_BACK).table.shown
    assert shown.Customer.tolist() == spent.index.tolist() != []
    assert shown["Past spend"].tolist() == pytest.approx(spent.tolist(), abs=0.5)


@pytest.mark.parametrize(("name", "expected"), [("shop.csv", False), ("tickets.csv", True), ("alarms.csv", False)])
def test_only_cases_are_taken_to_end_unless_the_visitor_says(name, expected):
    assert Upload.example(name).read({}).are_cases is expected
    assert Upload.example(name).read({"remaining": not expected}).are_cases is not expected


def test_the_open_cases_are_listed_with_their_status_age_and_attributes(small_desk, ask):
    log = small_desk.assign(priority=np.where(small_desk.case_id.str[-1] < "3", "high", "low"))
    log["time"] = pd.to_datetime(log.time)
    known = log.groupby("case_id").agg(Status=("activity", "last"), Age=("time", "min"), priority=("priority", "last"))
    known = known[known.Status != "closed"].assign(Age=lambda each: log.time.max() - each.Age)
    answer = cases.answer(ask(log), "5d", with_quiet=True)
    shown = answer.table.shown.set_index("Case").sort_index()
    assert shown[known.columns].to_dict() == known.to_dict()
    late = known.index[known.Age > pd.Timedelta("5D")]
    assert shown.index[shown.Outlook == "already late"].tolist() == late.tolist() != []
    assert f"{len(known)} cases are open. With a deadline of 5d: {len(late)} already late" in answer.headline
    assert_the_python_gives_the_table(answer)


@pytest.mark.parametrize(("with_quiet", "stuck"), [(False, 0), (True, 0.2)])
def test_the_chance_of_being_late_is_that_of_an_exponential_wait(with_quiet, stuck):
    ages = np.array([0.0, 2.5, 3.9, 4.1])
    quantiles = {f"remaining_{quantile_name(level)}": -2 * np.log(1 - level) for level in LEVELS}
    table = pd.DataFrame({"first_time": 10 - ages, "now": 10.0, "active_probability": 0.8, **quantiles})
    expected = [*(0.8 * np.exp(-(4 - ages[:3]) / 2) + stuck), 1]
    assert late_chances(table, 4.0, with_quiet=with_quiet) == pytest.approx(expected, abs=0.005)


def test_a_log_whose_cases_have_all_closed_says_so(small_desk, ask):
    closed = small_desk[small_desk.case_id.isin(small_desk.case_id[small_desk.activity == "closed"])]
    assert cases.answer(ask(closed)).headline == f"None of the {closed.case_id.nunique()} cases is open."


def test_one_ids_picture_has_its_own_events_with_labels_as_text(small_shop, ask):
    log = small_shop.assign(category="<a href='x'>" + small_shop.category, customer=small_shop.customer.str[1:])
    closer, name = customers.answer(ask(log), "7d").closer, log.customer.iloc[-1]
    past = trace(closer(name)[1], "Past")
    assert list(past.x) == pd.to_datetime(log.time[log.customer == name]).tolist()
    assert all("&lt;a href" in text and "<a" not in text for text in past.hovertext)
    with pytest.raises(InputError, match="no customer 'nobody'"):
        closer("nobody")


def test_a_surge_is_marked_on_the_counts_and_its_burst_says_whose_it_was(with_a_burst, ask):
    answer, who = anomalies.answer(ask(with_a_burst)), with_a_burst.customer.iloc[-1]
    assert "Surge of all purchases from 2025-06-03" in answer.headline
    assert sum(trace(answer.figure, "Came").y) == len(with_a_burst)
    assert str(trace(answer.figure, "Too many").x[0]).startswith("2025-06-03")
    burst = answer.table.shown.query("Kind == 'burst'").iloc[0]
    assert burst.Of == f"customer {who}"
    assert sum(trace(answer.closer(str(burst["No."]))[1], "Came").y) >= burst.Came


def test_a_bare_list_of_numbers_is_answered(ask):
    asked = ask(pd.DataFrame({"time": np.random.default_rng(0).exponential(size=150).cumsum()}))
    by_period, times = counts.answer(asked, freq="5", horizon="20"), asked.opened.log.times
    assert f"by time {np.ceil(times[-1] / 5) * 5 + 20:.0f}," in by_period.headline
    assert sum(trace(by_period.figure, "Came").y) == (times >= trace(by_period.figure, "Came").x[0]).sum()
    assert trace(customers.answer(asked).figure, "Past").y[-1] == 150
    assert sum(trace(anomalies.answer(asked).figure, "Came").y) == 150
