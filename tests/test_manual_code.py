"""Runs the code of the README, the guides and the reference, and checks what their prose says of its results."""

import re
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
BUILDER = runpy.run_path(str(ROOT / "scripts" / "build_outputs.py"))
SUNDAY = 6


@pytest.fixture(scope="module")
def results_of(tmp_path_factory):
    @cache
    def results(page):
        folder = tmp_path_factory.mktemp("page")
        return *BUILDER["run_page"](page, folder), {picture.name for picture in folder.glob("*.png")}

    return results


@pytest.fixture
def run(results_of):
    return lambda name: results_of(DOCS / name)[1]


@pytest.mark.parametrize("page", BUILDER["runnable_pages"](), ids=lambda page: page.name)
def test_a_pages_code_runs_and_draws_the_pictures_that_it_shows(page, results_of):
    text = page.read_text(encoding="utf-8")
    assert set(re.findall(r"images/(\w+\.png)", text)) <= results_of(page)[2]
    shown = [block["output"] for block in BUILDER["BLOCK"].finditer(text) if block["output"] is not None]
    assert len(shown) == text.count("```output")  # each is under a block that runs
    assert all(shown)


def test_only_the_output_blocks_of_a_page_are_rewritten(tmp_path):
    text = "A\n\n```python\nx = 6\nprint(x)\n```\n\n```sh\nsurf nothing\n```\n\n```python\nprint(x * 7)\n```\n\n"
    (tmp_path / "page.md").write_text(f"{text}```output\nstale\nlines\n```\n\n```text\nkept\n```\n")
    fresh, _ = BUILDER["run_page"](tmp_path / "page.md", tmp_path)
    assert fresh == f"{text}```output\n42\n```\n\n```text\nkept\n```\n"


def test_the_readmes_shop_is_forecast_busy_on_saturdays_and_shut_on_sundays(results_of):
    expected = dict(re.findall(r"^(\w{3}) 2025-07-\d\d +([\d.]+)", results_of(ROOT / "README.md")[0], re.MULTILINE))
    assert max(expected, key=lambda day: float(expected[day])) == "Sat"
    assert float(expected["Sun"]) < 0.5


def test_the_counts_guide_staffs_only_opening_hours_and_stocks_less_than_the_sum_of_busy_days(run):
    page = run("guides/counts.md")
    staffed = page["hours"].time[page["hours"].people > 0].dt
    assert set(staffed.hour) == set(range(9, 19))
    assert set(staffed.day_of_week) == set(range(SUNDAY))
    assert (page["stock"] < page["week"].groupby("category").count_q90.sum()).all()


def test_the_promotion_guide_finds_the_generators_quarter_more_on_its_two_days_alone(run):
    days = run("guides/promotion.md")["days"]
    assert list(days.promoted / days.usual) == pytest.approx([1, 1, 1.25, 1.25, 1], abs=0.05)


def test_the_budget_guide_completes_this_year_and_expects_more_of_the_next(run):
    this_year, next_year = run("guides/budget.md")["years"].itertuples()
    assert this_year.observed == pd.read_csv(ROOT / "examples/bikes.csv", index_col="date").hires["2025":].sum()
    assert this_year.value_mean < next_year.value_mean < 1.3 * this_year.value_mean


def test_the_outage_guide_finds_each_planted_fault(run):
    page = run("guides/outage.md")
    dips, faults = page["found"][page["found"].kind == "dip"], page["faults"]
    assert "06-20" in set(dips.start[dips.type.isna()].dt.strftime("%m-%d"))
    assert "bakery" in set(dips.type)
    assert {("press-2", "burst"), ("pump-3", "ongoing silence")} <= set(zip(faults.id, faults.kind, strict=True))
    assert (faults.expected_by_chance[faults.id.notna() & ~faults.id.isin(["press-2", "pump-3"])] > 0.01).all()


def test_the_customers_guide_sends_twenty_vouchers_to_customers_who_have_gone_quiet(run):
    page = run("guides/customers.md")
    assert len(page["vouchers"]) == 20
    assert (page["vouchers"].now - page["vouchers"].last_time).dt.days.min() >= 7


def test_the_cases_guide_expects_escalated_tickets_to_outlast_resolved_ones(run):
    tickets = run("guides/cases.md")["tickets"]
    left = tickets.groupby("last_type").remaining_q50.median()
    assert left["escalated"] > 2 * left["resolved"]
    assert (tickets.active_probability > 0.5).all()
    assert {"on time", "at risk", "probably late"} <= set(tickets.outlook)


def test_a_table_of_daily_counts_is_forecast_like_the_events_behind_it(run):
    page = run("coming-from.md")
    from_events = page["model"].predict_counts(page["orders"], freq="1d", horizon="14d", holidays="US")
    assert list(page["days"].time) == list(from_events.time)
    assert page["days"].count_mean.sum() == pytest.approx(from_events.count_mean.sum(), rel=0.1)


def test_chronos_tables_are_read_as_the_page_maps_them(run):
    days = pd.date_range("2025-01-01", periods=122)
    table = pd.concat(pd.DataFrame({"item_id": item, "timestamp": days}) for item in "ab").reset_index(drop=True)
    random = np.random.default_rng(0)
    table["promo"] = (random.random(len(table)) < 0.2) * 1
    is_coming = table.timestamp >= days[-2]
    table.loc[is_coming, "promo"] = [1, 0, 0, 1]
    df, future_df = table.assign(target=random.poisson(50 * 2**table.promo))[~is_coming], table[is_coming]
    columns = {"time_column": "timestamp", "count_column": "target", "type_column": "item_id"}
    model = run("coming-from.md")["model"]
    found = model.predict_counts(df, by="type", horizon=2, drivers=pd.concat([df, future_df]), **columns)
    assert list(found.sort_values(["type", "time"]).count_mean) == pytest.approx([100, 50, 50, 100], rel=0.15)


def test_the_forecasting_page_gives_a_pipeline_row_for_each_customer(run):
    page = run("forecasting.md")
    assert {row["id"] for row in page["rows"]} == set(page["orders"].customer)
    assert page["synthetic"].id.nunique() == 5


def test_the_calendar_page_closes_one_day_and_a_range_with_both_its_ends(run):
    days = run("calendar.md")["days"]
    assert list(days.time[days.count_mean == 0].dt.day) == [9, *range(21, 27)]


def test_the_page_on_one_history_answers_in_seconds_and_maps_noise_back_to_its_times(run):
    page = run("one-history.md")
    mondays = pd.date_range("2025-01-06 09:00", periods=30, freq="7D")
    assert page["model"].next_event(mondays).median == pytest.approx(pd.Timedelta("7D").total_seconds(), rel=0.1)
    np.testing.assert_allclose(page["again"], page["hours"], atol=1e-3)


def test_the_backtests_page_has_a_row_for_each_question_and_names_its_baselines(run):
    skill, text = run("backtests.md")["result"].skill, (DOCS / "backtests.md").read_text(encoding="utf-8")
    assert [question for question in skill.question if f"\n| `{question}` |" not in text] == []
    assert [name for name in skill.baseline if f"`{name}`" not in text] == []
