import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.app.uploads import OpenDrivers, Upload, with_warnings
from surf_hf.app.views import checks, counts, effects, ids
from surf_hf.app.views.answer import Prepared
from surf_hf.app.wording import cautions

IN_PARIS = {"holidays": "US", "closed": "2025-07-09 to 2025-07-10", "timezone": "Europe/Paris"}


def trace(figure, name):
    return next(each for each in figure.data if each.name == name)


def assert_the_python_gives_the_table(prepared, answer):
    names = {}
    exec(prepared.script(answer, "surf-glq-loo"), names)
    pd.testing.assert_frame_equal(names[answer.table.name], answer.table.full)
    return names


@pytest.fixture(scope="module")
def with_a_burst(small_shop):
    times = pd.date_range("2025-06-03 11:00", periods=30, freq="7s").astype(str)
    return pd.concat([small_shop, small_shop.iloc[[0] * 30].assign(time=times)])


@pytest.mark.parametrize(
    ("view", "settings"),
    [
        (counts.answer, ("Only bakery (category)", [], "week", "30d")),
        (counts.answer, ("all", ["category", "customer"], "month")),
        (effects.answer, ()),
        (ids.customers, ("7d", ids.WIN_BACK)),
        (checks.unusual, ()),
        (checks.trust, ("ids", 0.3, "all", [], "day", "", "28d")),
    ],
    ids=["one type", "split", "effects", "customers", "anomalies", "trust"],
)
def test_the_python_shown_gives_the_table_shown(view, settings, with_a_burst, ask):
    asked = ask(with_a_burst, **IN_PARIS)
    assert_the_python_gives_the_table(asked, view(asked, *settings))


@pytest.mark.usefixtures("ask")
def test_an_examples_python_needs_no_file(shipped):
    asked = Prepared.of(shipped, Upload.example("alarms.csv").recognise())
    assert_the_python_gives_the_table(asked, counts.answer(asked))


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
    assert answer.headline == (
        f"Expect about {table.count_mean.sum():.0f} purchases from July to September 2025, "
        f"likely between {table.cumulative_q10[2]:.0f} and {table.cumulative_q90[2]:.0f}."
    )
    assert f"Of these, {came} came already." in answer.details[0]


def test_a_table_of_counts_is_split_without_being_expanded(small_cafe, ask):
    sales = small_cafe[0].assign(count=small_cafe[0]["count"] * 10**6)
    answer = counts.answer(ask(sales, closed="2025-06-19", count_column="count"), by=["type"], horizon="3d")
    shown = answer.table.shown.set_index("Type")
    assert shown.index[:2].tolist() == ["All", "coffee"]
    assert (shown.filter(like="2025").columns.str[:10] == ["2025-06-18", "2025-06-19", "2025-06-20"]).all()
    assert (shown["2025-06-19 Thu"] == 0).all()
    assert list(trace(answer.figure, "soup").y[-5:]) == sales["count"][sales.type == "soup"].tail().tolist()


@pytest.fixture(scope="module")
def chain():
    """Two stores and two products over 20 weeks. Heat sells more, and rain and a high price sell less."""
    rng, days = np.random.default_rng(0), pd.date_range("2025-01-06", periods=140, name="date")
    weather = pd.DataFrame({"heat": rng.normal(15, 6, 140).round(1), "sky": rng.choice(["dry", "rain"], 140)}, days)
    rows = pd.MultiIndex.from_product([days, [1, 2], ["tea", "cake"]], names=["date", "store", "product"])
    rows = rows.to_frame(index=False).join(weather, on="date")
    discount = rng.uniform(0.7, 1, len(rows))
    rows["price"] = (np.where(rows["product"] == "tea", 3, 30) * discount).round(2)
    rates = 50 * rows.store * np.exp(0.03 * (rows.heat - 15)) * np.where(rows.sky == "rain", 0.7, 1) / discount**2
    return rows.assign(units=rng.poisson(rates))


def test_a_split_by_two_columns_has_totals_that_add_up(chain, ask):
    asked = ask(chain[["date", "store", "product", "units"]])
    answer = counts.answer(asked, by=["store", "product"], horizon="7d")
    expected = answer.table.shown.set_index(["Store", "Product"]).Expected
    assert (len(expected), expected.index[0]) == (9, ("All", "All"))
    assert expected["2", "All"] == pytest.approx(expected["2", "tea"] + expected["2", "cake"], abs=1)
    assert expected["All", "All"] == pytest.approx(expected["1", "All"] + expected["2", "All"], abs=1)
    assert f"about {expected['All', 'All']:,.0f} units" in answer.headline
    one = counts.answer(asked, "Only 2 (store)", ["product"], horizon="7d").table.shown.set_index("Product").Expected
    assert one.to_dict() == pytest.approx(expected["2"].to_dict(), abs=1)


@pytest.mark.parametrize(
    ("driver", "first", "second", "ratio"),
    [("heat", "22", "12", np.exp(0.3)), ("sky", "rain", "dry", 0.7), ("price", "10% lower", "0% lower", 0.9**-2)],
)
def test_a_what_if_sets_a_number_or_a_label_for_all_the_series_of_a_file(driver, first, second, ratio, chain, ask):
    asked, days = ask(chain, chain), "2025-05-26 to 2025-05-27"
    settings = {"by": ["store", "product"], "horizon": "2d", "change": driver, "change_days": days}
    one, other = (counts.answer(asked, **settings, change_value=value).table.shown for value in (first, second))
    assert (one["What if"] / other["What if"]).tolist() == pytest.approx([ratio] * 9, rel=0.08)


def test_a_files_own_drivers_give_the_same_table_in_python(chain, shipped, ask):
    opened = ask(chain).opened
    asked = Prepared.of(shipped, opened, OpenDrivers.read(opened.upload, opened))
    what_if = {"change": "price", "change_value": "10% higher", "change_days": counts.coming_days(opened)}
    answer = counts.answer(asked, "Only tea (product)", horizon="4d", **what_if)
    assert (answer.table.shown.Change < -5).tolist() == [True, True, True, False]
    assert_the_python_gives_the_table(asked, answer)


def test_rows_with_a_blank_key_are_a_series_and_not_a_total(small_shop, ask):
    log = small_shop.assign(branch=np.where(small_shop.customer.str[-1] < "5", "east", "west"))
    log["branch"] = log.branch.mask(log.category == "deli")
    log["customer"] = log.customer.mask(log.category == "wine")
    asked = ask(log)
    assert "(blank)" in counts.answer(asked, by=["customer"]).table.shown.Customer.tolist()
    answer = counts.answer(asked, by=["branch"])
    assert_the_python_gives_the_table(asked, answer)
    expected = answer.table.shown.set_index("Branch").Expected
    assert sorted(expected.index) == ["(blank)", "All", "east", "west"]
    assert expected["All"] == pytest.approx(expected.drop("All").sum(), abs=0.2)


def test_the_chance_of_a_target_agrees_with_the_likely_range(small_cafe, ask):
    asked, month = ask(small_cafe[0]), {"freq": "month", "horizon": "1M"}
    june = counts.answer(asked, **month).table.full.iloc[0]
    for level, chance in (("q10", 0.9), ("q90", 0.1)):
        answer = counts.answer(asked, target=f"{june[f'count_{level}']:,.0f}", target_of="count this month")
        assert "in June 2025 is " in answer.headline
        assert int(re.search(r"(\d+)%", answer.headline)[1]) / 100 == pytest.approx(chance, abs=0.06)
    futures = assert_the_python_gives_the_table(asked, answer)["futures"]
    assert f" {(futures.groupby('sample')['count'].sum() >= june.count_q90).mean():.0%}" in answer.headline


def test_a_hole_is_named_each_time_with_the_control_that_settles_it(small_cafe, ask):
    sales = small_cafe[0][~small_cafe[0].date.between("2025-05-20", "2025-06-05")]
    asked = ask(sales)
    for horizon in ("3d", "4d", "3d"):
        _, given = with_warnings(partial(counts.answer, asked, horizon=horizon))
        assert 'data-control="missing"' in cautions(asked.cautions + given)
    settled = ask(sales, missing="Not recorded")
    assert settled.cautions + with_warnings(partial(counts.answer, settled))[1] == []


def test_new_cases_the_backlog_and_the_list_of_open_cases_agree(small_desk, ask):
    asked = ask(small_desk)
    new, backlog = (counts.answer(asked, show, freq="day", horizon="3d") for show in (counts.NEW, counts.BACKLOG))
    firsts = pd.to_datetime(small_desk.groupby("case_id").time.min())
    assert list(trace(new.figure, "Came").y) == pd.Series(1, firsts).resample("D").sum().tolist()[1:]  # whole days
    assert "new cases" in new.headline
    assert backlog.table.full.opened_mean.tolist() == pytest.approx(new.table.full.count_mean[1:].tolist(), rel=0.1)
    assert f"from {len(ids.cases(asked).table.shown)} now" in backlog.headline
    assert_the_python_gives_the_table(asked, new)
    assert_the_python_gives_the_table(asked, backlog)


def test_a_what_if_is_the_forecast_from_an_edited_file(shipped, small_cafe, ask):
    sales, plan = small_cafe
    asked = ask(sales, plan, count_column="count")
    answer = counts.answer(
        asked, horizon="5d", change="promotion", change_value="on", change_days="2025-06-18, 2025-06-20 to 2025-06-21"
    )
    edited = plan.assign(promotion=plan.promotion.mask(plan.date.isin(["2025-06-18", "2025-06-20", "2025-06-21"]), 1))
    expected = shipped.predict_counts(sales, horizon="5d", drivers=edited, count_column="count").count_mean
    assert trace(answer.figure, "What if").y == pytest.approx(expected.tolist())
    assert (answer.table.shown.Change > 0).tolist() == [True, False, True, True, False]
    assert_the_python_gives_the_table(asked, answer)
    with pytest.raises(InputError, match="from 2025-06-18 on"):
        counts.answer(asked, change="promotion", change_value="on", change_days="2025-06-17")


def test_each_row_of_the_win_back_list_says_what_it_rests_on(shipped, ask):
    log = pd.read_csv(Upload.example("shop.csv").file(), parse_dates=["time"])
    log = log[log.customer.isin(log.customer.unique()[:120])]
    shown = ids.customers(ask(log), "7d", ids.WIN_BACK).table.shown.set_index("Customer")
    own = log.groupby("customer")
    visits = own.time.agg(lambda times: times.dt.date.nunique())[shown.index]
    assert shown.Visits.tolist() == visits.tolist() != []
    assert shown["Usual gap"].tolist() == pytest.approx(
        ((own.time.max() - own.time.min())[shown.index] / (visits - 1)).tolist(), abs=pd.Timedelta("1s")
    )
    assert shown["Away for"].tolist() == (log.time.max() - own.time.max())[shown.index].tolist()
    assert shown["Past spend"].tolist() == pytest.approx(sorted(own.amount.sum()[shown.index], reverse=True), abs=0.5)


def test_a_customers_chart_repeats_their_row(small_shop, ask):
    answer = ids.customers(ask(small_shop), "7d")
    for _, row in answer.table.shown.iloc[[0, -1]].iterrows():
        sentence, figure = answer.closer(row.Customer)
        assert f"{row['Back in 7d (%)']:.0f}% in the next 7d, and {row['Ever back (%)']:.0f}% ever" in sentence
        assert trace(figure, "Expected").y == pytest.approx(
            np.cumsum(row[["Past purchases", "Expected purchases"]]).tolist(), abs=0.051
        )


@pytest.mark.parametrize(("name", "expected"), [("shop.csv", False), ("tickets.csv", True), ("alarms.csv", False)])
def test_only_cases_are_taken_to_end_unless_the_visitor_says(name, expected):
    assert Upload.example(name).read({}).are_cases is expected
    assert replace(Upload.example(name).read({}), says_cases=not expected).are_cases is not expected


def test_the_open_cases_are_listed_with_their_status_age_and_attributes(small_desk, ask):
    log = small_desk.assign(priority=np.where(small_desk.case_id.str[-1] < "3", "high", "low"))
    log["time"] = pd.to_datetime(log.time)
    known = log.groupby("case_id").agg(Status=("activity", "last"), Age=("time", "min"), priority=("priority", "last"))
    known = known[known.Status != "closed"].assign(Age=lambda each: log.time.max() - each.Age)
    asked = ask(log)
    answer = ids.cases(asked, "5d", with_quiet=True)
    shown = answer.table.shown.set_index("Case").sort_index()
    assert shown[known.columns].to_dict() == known.to_dict()
    late = known.index[known.Age > pd.Timedelta("5D")]
    assert shown.index[shown.Outlook == "already late"].tolist() == late.tolist() != []
    assert f"{len(known)} cases are open. With a deadline of 5d: {len(late)} already late" in answer.headline
    assert_the_python_gives_the_table(asked, answer)


@pytest.mark.parametrize("with_quiet", [False, True])
def test_a_cases_outlook_its_times_and_its_chart_agree(with_quiet, small_desk, ask):
    answer = ids.cases(ask(small_desk), "8d", with_quiet)
    rows = answer.table.shown.query("Outlook != 'already late'")
    assert rows.Outlook.nunique() > 1
    assert (rows.Outlook == "probably late").tolist() == (rows["Likely needs"] > rows["Deadline in"]).tolist()
    assert (rows.Outlook != "on time").tolist() == (rows["At worst"] > rows["Deadline in"]).tolist()
    row = rows.iloc[0]
    sentence, figure = answer.closer(row.Case)
    due, curve = trace(figure, "Deadline").x[0], trace(figure, "Done by then")
    assert due == pd.Timestamp(small_desk.time[small_desk.case_id == row.Case].min()) + pd.Timedelta(days=8)
    done = np.interp(due.timestamp(), [time.timestamp() for time in curve.x], curve.y)
    assert 100 * (1 - done) == pytest.approx(row["Late (%)"], abs=2)
    assert f"{row['Late (%)']:.0f}% chance of missing" in sentence


def test_open_cases_that_all_have_one_status_are_drawn_by_a_detail(small_desk, ask):
    times = small_desk.pivot_table("time", "case_id", "activity", "first")[["opened", "closed"]].reset_index()
    answer = ids.cases(ask(times.assign(team=np.resize(["red", "blue"], len(times)))), "4d")
    drawn = dict(
        zip(answer.figure.layout.yaxis.ticktext, np.sum([bars.x for bars in answer.figure.data], 0), strict=True)
    )
    assert drawn == answer.table.shown.team.value_counts().to_dict()


def test_a_log_whose_cases_have_all_closed_says_so(small_desk, ask):
    closed = small_desk[small_desk.case_id.isin(small_desk.case_id[small_desk.activity == "closed"])]
    assert ids.cases(ask(closed)).headline == f"None of the {closed.case_id.nunique()} cases is open."


def test_one_ids_picture_has_its_own_events_with_labels_as_text(small_shop, ask):
    log = small_shop.assign(category="<a href='x'>" + small_shop.category, customer=small_shop.customer.str[1:])
    closer, name = ids.customers(ask(log), "7d").closer, log.customer.iloc[-1]
    past = trace(closer(name)[1], "Past")
    assert list(past.x) == pd.to_datetime(log.time[log.customer == name]).tolist()
    assert all("&lt;a href" in text and "<a" not in text for text in past.hovertext)
    with pytest.raises(InputError, match="no customer 'nobody'"):
        closer("nobody")


def test_a_surge_is_marked_on_the_counts_and_its_burst_says_whose_it_was(with_a_burst, ask):
    answer, who = checks.unusual(ask(with_a_burst, **IN_PARIS)), with_a_burst.customer.iloc[-1]
    assert "Surge in all purchases on 2025-06-03" in answer.headline
    assert sum(trace(answer.figure, "Came").y) == len(with_a_burst)
    assert str(trace(answer.figure, "Too many").x[0]).startswith("2025-06-03")
    burst = answer.table.shown.query("Kind == 'burst'").iloc[0]
    assert burst.Of == f"customer {who}"
    assert sum(trace(answer.closer(str(burst["No."]))[1], "Came").y) >= burst.Came


def test_a_bare_list_of_numbers_is_answered(ask):
    asked = ask(pd.DataFrame({"time": np.random.default_rng(0).exponential(size=150).cumsum()}))
    by_period, times = counts.answer(asked, freq="5", horizon="20"), asked.opened.log.times
    assert f" to {np.ceil(times[-1] / 5) * 5 + 20:.0f}," in by_period.headline
    assert sum(trace(by_period.figure, "Came").y) == (times >= trace(by_period.figure, "Came").x[0]).sum()
    upcoming = ids.customers(asked)
    assert trace(upcoming.figure, "Past").y[-1] == 150
    assert upcoming.details[0].startswith("The next one is due around ") and "%" not in upcoming.details[0]
    assert sum(trace(checks.unusual(asked).figure, "Came").y) == 150


def test_trust_is_about_the_period_and_horizon_that_were_asked(ask):
    answer = checks.trust(ask(pd.read_csv(Upload.example("cafe.csv").file())), freq="day", horizon="3d")
    assert "freq='day', horizon='3d'" in answer.python[0]
    assert answer.headline.startswith(("Yes.", "Only as much as a simple rule."))
    assert "how many events there are in all, per day, up to 3 days ahead" in answer.details[0]
