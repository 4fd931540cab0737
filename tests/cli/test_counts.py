import io
import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dated_logs import office, tickets

from surf_hf import plot_anomalies
from surf_hf.cli import main
from surf_hf.clock.effects import Factor
from surf_hf.forecasting.effect_text import factor_text


def test_counts_are_a_readable_table_beside_what_came(surf):
    log = office()
    code, out, _ = surf("counts", log, "--now", "2025-03-10", "--freq", "1d", "--horizon", "7")
    monday = next(line for line in out.splitlines() if line.lstrip().startswith("Mon 2025-03-10")).split()
    assert code == 0
    assert "Events per day, from Mon 2025-03-10 until Mon 2025-03-17." in out
    assert "80% interval" in out and "with a value of" in out
    assert int(monday[6]) == (log.time.dt.strftime("%F") == "2025-03-10").sum()


def test_csv_holds_the_answers_of_predict_counts_with_the_calendars_flags(surf, shipped):
    asked = {"freq": "1d", "horizon": "7d", "now": "2025-03-10", "by": "id", "holidays": "US"}
    flags = [part for name, value in asked.items() for part in (f"--{name}", value)]
    closed = ["2025-03-11..2025-03-12", "2025-03-14"]
    found = pd.read_csv(io.StringIO(surf("counts", office(ids=2), *flags, "--closed", *closed, "--format", "csv")[1]))
    expected = shipped.predict_counts(office(ids=2), **asked, closed=closed)
    assert list(found.columns) == list(expected.columns)
    assert found.count_mean.to_numpy() == pytest.approx(expected.count_mean)
    assert (found.groupby("time").count_mean.sum() == 0).tolist()[:5] == [False, True, True, False, True]


def test_groups_are_totalled_in_the_table_and_drawn(surf, tmp_path):
    pytest.importorskip("matplotlib")
    _, out, _ = surf("counts", tickets(), "--by", "type", "--top", "2", "--plot", tmp_path / "picture.svg")
    assert "These are the 2 largest of 3" in out
    assert "Events per day: close" in (tmp_path / "picture.svg").read_text()


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("counts", ["--freq", "1min", "--horizon", "30d"], "--horizon holds 43,200 periods"),
        ("counts", ["--holidays", "US", "DE"], "--holidays takes one country code"),
        ("forecast", ["--closed", "2025-03-12..2025-03-01"], "--closed has the range"),
        ("backtest", ["--no-calendar", "--closed", "2025-03-01"], "which --no-calendar turns off"),
        ("anomalies", ["--holidays", "2025-01-01,2025-13-01"], "--holidays has '2025-13-01', which is not a date"),
        ("simulate", ["--holidays", "XX"], "--holidays is 'XX', which is no country code"),
    ],
)
def test_each_command_checks_the_calendars_flags(surf, command, flags, message):
    code, out, err = surf(command, office(weeks=1), *flags, "--quiet")
    assert (code, out) == (1, "")
    assert message in err


def test_forecast_prints_values_and_remaining_time_and_speaks_of_no_samples(surf):
    log = tickets(60).assign(amount=5.0)
    flags = ("--id-column", "id", "--remaining", "--horizon", "2d")
    one, many = surf("forecast", log, *flags, "--ids", log.id.iloc[-1])[1], surf("forecast", log, *flags)[1]
    assert "Its value will be about " in one and "The time until the last event is about " in one
    assert "value (10% to 90%)" in many and "ends in (10% to 90%)" in many
    assert all("Expect a total value of " in out and "sampled" not in out for out in (one, many))


@pytest.mark.parametrize("command", ["inspect", "forecast", "counts", "backtest", "anomalies", "simulate"])
def test_every_command_runs_on_a_log_with_an_empty_sequence(tmp_path, capsys, command):
    rng, path = np.random.default_rng(0), tmp_path / "log.jsonl"
    rows = [{"id": f"n{n}", "time": np.sort(rng.uniform(0, 10, size)).tolist()} for n, size in enumerate((30, 0, 25))]
    path.write_text("\n".join(map(json.dumps, rows)))
    assert main([command, str(path)]) == 0
    assert capsys.readouterr().out


EXAMPLES = Path(__file__).parents[2] / "examples"
SALES, DRIVERS = pd.read_csv(EXAMPLES / "cafe.csv"), EXAMPLES / "cafe_drivers.csv"
COUNTED = ("--count-column", "count")


def test_explain_finds_the_cafes_promotion_and_draws_it(surf, tmp_path):
    pytest.importorskip("matplotlib")
    code, out, err = surf("explain", SALES, *COUNTED, "--drivers", DRIVERS, "--plot", tmp_path / "effects.svg")
    more, low, high = map(int, re.search(r"promotion: (\d+)% more \((\d+)% to (\d+)%\)", out).groups())
    assert code == 0 and low <= more <= high and low <= 25 <= high
    assert "associations" in out and "'sky' (a category)" in err
    assert "sky = rain" in (tmp_path / "effects.svg").read_text()


@pytest.mark.parametrize(
    ("factor", "text"),
    [
        ((1.23, 1.18, 1.28), "23% more (18% to 28%)"),
        ((0.8, 0.75, 0.9), "20% fewer (10% to 25%)"),
        ((4.0, 3.5, 4.6), "4.0 times as many (3.5 to 4.6)"),
        ((1.0, 0.97, 1.04), "no clear effect (3% fewer to 4% more)"),
        ((1.1, 0.97, 1.2), "perhaps 10% more (3% fewer to 20% more)"),
        ((0.001, 0.0, 0.01), "next to none"),
        ((1.0, np.nan, np.nan), "too little in the log to tell"),
    ],
)
def test_a_factor_is_put_in_words(factor, text):
    assert factor_text(Factor(*factor)) == text


def test_one_file_is_both_log_and_drivers(surf, shipped, tmp_path):
    table = SALES.groupby("date")["count"].sum().reset_index().merge(pd.read_csv(DRIVERS), how="right")
    out = surf("counts", table, *COUNTED, "--drivers", tmp_path / "log.csv", "--format", "csv")[1]
    expected = shipped.predict_counts(table.dropna()[["date", "count"]], count_column="count", drivers=DRIVERS)
    assert pd.read_csv(io.StringIO(out)).count_mean.to_numpy() == pytest.approx(expected.count_mean)


def test_holidays_have_names_from_files_and_items(surf, tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("start;end;name\n25.12.2024;26.12.2024;Yule\n04.07.2024;;\n")
    items = "2024-11-28=Turkey, and pie,2024-09-02"
    table = pd.read_csv(io.StringIO(surf("explain", SALES, *COUNTED, "--holidays", path, items, "--format", "csv")[1]))
    assert set(table.level[table.effect == "holiday"]) == {"Yule", "4 July", "Turkey, and pie", "2 September"}
    code, _, err = surf("explain", SALES, *COUNTED, "--holidays", tmp_path / "missing.csv")
    assert code == 1 and "The file of --holidays cannot be read" in err


def test_drivers_that_miss_the_log_are_refused_by_their_flag(surf, tmp_path):
    (tmp_path / "late.csv").write_text("date,promotion\n2030-01-01,1\n")
    code, _, err = surf("explain", SALES[-90:], *COUNTED, "--drivers", tmp_path / "late.csv")
    assert code == 1 and "Error: --drivers has no row in the log's span" in err


def test_counts_say_that_they_skipped_the_period_under_way_or_include_it(surf):
    june = SALES["count"][SALES.date >= "2025-06-01"].sum()
    skipped, included = (
        surf("counts", SALES[-360:], *COUNTED, "--freq", "MS", *more)[1] for more in ([], ["--include-current"])
    )
    assert f"The period from 2025-06-01 is under way, with {june:,} events so far" in skipped
    assert f"That includes the {june:,} so far" in included and "skipped" not in included
    assert "skipped" not in surf("counts", SALES[-90:], *COUNTED, "--freq", "1d")[1]


def test_what_came_is_the_sum_of_a_tables_counts(surf):
    out = surf("counts", SALES.assign(count=SALES["count"] * 10**6)[-90:], *COUNTED, "--now", "2025-06-10")[1]
    line = next(line for line in out.splitlines() if line.startswith("Tue 2025-06-10"))
    assert line.split()[-1] == f"{SALES['count'][SALES.date == '2025-06-10'].sum() * 10**6:,}"


@pytest.mark.parametrize("more", [[], ["--horizon", "none"], ["--ids", "C1211"]])
def test_forecast_shows_attributes_and_can_leave_out_the_next_event(surf, more):
    log = pd.read_csv(EXAMPLES / "shop.csv")[:300].assign(plan=lambda log: "plan " + log.customer.str[-1])
    code, out, _ = surf("forecast", log, "--attribute-columns", "plan", "--no-next-event", *more)
    assert code == 0 and re.search(r"plan \d", out) and "next" not in out and "value" in out


@pytest.fixture
def sales():
    """A hundred a day, with none in the week from 11 March."""
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=120)})
    table["count"] = np.random.default_rng(0).poisson(100, 120) * ~table.date.between("2024-03-11", "2024-03-17")
    return table


def test_an_outage_is_told_in_words_unless_the_shop_was_closed(surf, sales):
    command = ("anomalies", sales, "--count-column", "count")
    assert "Dip in all events from 2024-03-11 through 2024-03-17 (7d): no events against " in surf(*command)[1]
    assert "no dip or surge" in surf(*command, "--closed", "2024-03-11..2024-03-17")[1]
    assert "since 2024-04-30, and still going on (3d)" in surf(*command, "--now", "2024-05-03", "--missing", "zero")[1]


def test_the_plot_shades_the_outage_and_draws_what_was_due(shipped, sales):
    pytest.importorskip("matplotlib")
    from matplotlib import dates, figure

    drawn = plot_anomalies(shipped, sales, count_column="count", ax=figure.Figure().subplots())
    for ax in drawn.axes[1:]:
        (shade,), (due,) = ax.patches, ax.lines
        assert (shade.get_x(), shade.get_width()) == (dates.date2num(pd.Timestamp("2024-03-11")), 7)
        assert np.nanmean(due.get_ydata()) == pytest.approx(100, rel=0.1)
    assert len(drawn.axes) == 3


@pytest.fixture
def chain():
    """Two stores sell two products, at 10, 20, 30 and 40 a day."""
    days = pd.date_range("2025-01-01", periods=90)
    table = pd.MultiIndex.from_product([days, [1, 2], ["tea", "jam"]], names=["day", "store", "product"]).to_frame(
        False
    )
    return table.assign(units=np.random.default_rng(0).poisson(np.tile([10, 20, 30, 40], 90)))


def test_series_are_split_by_columns_and_their_totals_are_not_counted_twice(surf, chain, tmp_path):
    asked = ("counts", chain, "--count-column", "units", "--by", "store,product", "--horizon", "10")
    out = surf(*asked, "--totals")[1]
    assert float(re.search(r"Expect ([\d,]+) events", out)[1].replace(",", "")) == pytest.approx(1000, rel=0.05)
    assert re.search(r"^\(all\) +\(all\) +[\d,]+ ", out, re.MULTILINE) and re.search(
        r"^2 +jam +[34]\d\d ", out, re.MULTILINE
    )
    assert surf(*asked, "--totals-by", "store", "--output", tmp_path / "days.parquet")[0] == 0
    table = pd.read_parquet(tmp_path / "days.parquet")
    assert (len(table), table.store.dtype.kind, table["product"].isna().sum()) == (60, "i", 20)
    assert "'shelf' is not a column" in surf(*asked, "--by", "store,shelf")[2]


def test_missing_says_what_absent_rows_mean(surf, chain):
    holed = chain[~chain.day.between("2025-03-10", "2025-03-29")]
    asked = ("counts", holed, "--count-column", "units", "--horizon", "7", "--format", "csv", "--missing")
    zero, unknown = (pd.read_csv(io.StringIO(surf(*asked, kind)[1])) for kind in ("zero", "unknown"))
    assert unknown.count_mean.mean() == pytest.approx(100, rel=0.1)
    assert zero.count_q10.mean() < unknown.count_q10.mean()


def test_the_chance_of_a_target_agrees_with_the_quantiles(surf):
    asked = ("counts", office(), "--freq", "1d", "--horizon", "7")
    high = pd.read_csv(io.StringIO(surf(*asked, "--format", "csv")[1])).cumulative_q90.iloc[-1]
    out = surf(*asked, "--target", high, "--target-value", "1")[1]
    assert 5 <= int(re.search(rf"at least {high} events in all is (\d+)%", out)[1]) <= 17
    assert "a value of at least 1 in all is >99%" in out


def test_samples_are_those_of_the_python_calls(surf, shipped):
    log, flags = office(ids=5), ("--horizon", "3d", "--num-samples", "4")
    for more, call in (
        (["--freq", "1d"], partial(shipped.sample_counts, freq="1d")),
        (["--per-id"], shipped.sample_df),
    ):
        found = pd.read_csv(io.StringIO(surf("sample", log, *flags, *more)[1]))
        assert list(found["count"]) == list(call(log, horizon="3d", num_samples=4, seed=0)["count"])
    assert "takes no --freq" in surf("sample", log, "--per-id", "--freq", "1d")[2]


def test_the_backlog_is_printed_and_drawn(surf, shipped, tmp_path):
    pytest.importorskip("matplotlib")
    flags = ("--id-column", "id", "--freq", "1d", "--horizon", "5", "--now", "2025-03-01")
    expected = shipped.predict_backlog(tickets(), id_column="id", freq="1d", horizon=5, now="2025-03-01", seed=0)
    out = surf("backlog", tickets(), *flags, "--plot", tmp_path / "backlog.png")[1]
    assert f" {expected.open_mean.iloc[-1]:.1f} " in next(line for line in out.splitlines() if "2025-03-05" in line)
    assert (tmp_path / "backlog.png").read_bytes().startswith(b"\x89PNG")


def test_cross_validation_lists_forecasts_beside_what_came(surf, chain):
    flags = ("--count-column", "units", "--by", "store", "--horizon", "3", "--windows", "2")
    found = pd.read_csv(io.StringIO(surf("cross-validate", chain, *flags, "--format", "csv")[1]), parse_dates=["time"])
    came = chain.groupby(["day", "store"]).units.sum()
    assert len(found) == 12 and list(found.actual) == list(came[list(zip(found.time, found.store, strict=True))])
    assert "actual" in surf("cross-validate", chain, *flags[:2], "--windows", "1")[1]
