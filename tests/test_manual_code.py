"""Runs the Python of the README, the guides and the reference, and checks what their prose says of its results."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DOCS = Path(__file__).parents[1] / "docs"
run_page = runpy.run_path(str(DOCS / "images" / "redraw.py"))["run_page"]
SATURDAY, SUNDAY = 5, 6


@pytest.fixture
def run(tmp_path):
    def variables_of(name):
        page = DOCS / name
        variables = run_page(page, tmp_path)
        if page.name != "README.md":  # which borrows a guide's picture
            shown = re.findall(r"images/(\w+\.png)", page.read_text(encoding="utf-8"))
            assert sorted(picture.name for picture in tmp_path.glob("*.png")) == sorted(shown)
        return variables

    return variables_of


def test_the_readmes_shop_is_forecast_busy_on_saturdays_and_shut_on_sundays(run):
    page = run("../README.md")
    by_weekday = page["days"].groupby(page["days"].time.dt.day_of_week).count_q50.mean()
    assert (by_weekday.idxmax(), by_weekday[SUNDAY]) == (SATURDAY, 0)


def test_the_counts_guide_staffs_only_opening_hours_and_stocks_less_than_the_sum_of_busy_days(run):
    page = run("guides/counts.md")
    hours, first_day = page["hours"], page["week"].iloc[0]
    assert (first_day.time.day_of_week, first_day.count_q50) == (SUNDAY, 0)
    staffed = hours.time[hours.people > 0].dt
    assert set(staffed.hour) == set(range(9, 19))
    assert set(staffed.day_of_week) == set(range(SUNDAY))
    assert (page["stock"] < page["by_category"].groupby("type").count_q90.sum()).all()
    assert list(page["refit"].time[page["refit"].count_mean == 0].dt.day) == [9, 10]


def test_the_customers_guide_sends_twenty_vouchers_to_customers_who_have_gone_quiet(run):
    page = run("guides/customers.md")
    assert len(page["vouchers"]) == 20
    assert (page["vouchers"].now - page["vouchers"].last_time).dt.days.min() >= 7


def test_the_cases_guide_expects_escalated_tickets_to_outlast_resolved_ones(run):
    tickets = run("guides/cases.md")["tickets"]
    left = tickets.groupby("status").remaining_q50.median()
    assert left["escalated"] > 2 * left["resolved"]
    assert (tickets.active_probability > 0.5).all()
    assert {"on time", "at risk", "probably late"} <= set(tickets.outlook)


def test_the_next_event_guide_finds_both_planted_faults_and_little_else(run):
    found = run("guides/next-event.md")["found"]
    assert {("press-2", "burst"), ("pump-3", "ongoing silence")} <= set(zip(found.id, found.kind, strict=True))
    assert (found.expected_by_chance[~found.id.isin(["press-2", "pump-3"])] > 0.01).all()


def test_a_table_of_daily_counts_is_forecast_like_the_events_behind_it(run):
    page = run("coming-from.md")
    assert list(page["from_counts"].time) == list(page["forecast"].ds)
    assert page["from_counts"].count_mean.sum() == pytest.approx(page["forecast"].yhat.sum(), rel=0.1)


def test_the_forecasting_page_gives_a_pipeline_row_for_each_customer(run):
    page = run("forecasting.md")
    assert {row["id"] for row in page["rows"]} == set(page["orders"].customer)
    assert page["synthetic"].id.nunique() == 5


def test_the_calendar_page_closes_one_day_and_a_range_with_both_its_ends(run):
    days = run("calendar.md")["days"]
    assert list(days.time[days.count_mean == 0].dt.day) == [9, *range(21, 27)]


def test_the_page_on_one_history_answers_in_seconds_and_maps_noise_back_to_its_times(run):
    page = run("one-history.md")
    assert page["event"].median == pytest.approx(pd.Timedelta("7D").total_seconds(), rel=0.1)
    np.testing.assert_allclose(page["again"], page["hours"], atol=1e-3)


def test_the_anomalies_page_finds_the_customer_who_stopped_ordering(run):
    found = run("anomalies.md")["found"]
    assert "Garnet Bistro" in set(found.id[found.kind == "ongoing silence"])


def test_the_backtests_page_has_a_row_for_each_question_and_names_its_baselines(run):
    skill, text = run("backtests.md")["result"].skill, (DOCS / "backtests.md").read_text(encoding="utf-8")
    assert [question for question in skill.question if f"\n| `{question}` |" not in text] == []
    assert [name for name in skill.baseline if f"`{name}`" not in text] == []
