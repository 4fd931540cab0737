import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf.clock.contrasts import Factor
from surf_hf.forecasting.effect_text import factor_text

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
    code, _, err = surf("explain", SALES, *COUNTED, "--drivers", tmp_path / "late.csv")
    assert code == 1 and "Error: --drivers has no row in the log's span" in err


def test_counts_say_that_they_skipped_the_period_under_way_or_include_it(surf):
    june = SALES["count"][SALES.date >= "2025-06-01"].sum()
    skipped, included = (
        surf("counts", SALES, *COUNTED, "--freq", "MS", *more)[1] for more in ([], ["--include-current"])
    )
    assert f"The period from 2025-06-01 is under way, with {june:,} events so far" in skipped
    assert f"That includes the {june:,} so far" in included and "skipped" not in included
    assert "skipped" not in surf("counts", SALES, *COUNTED, "--freq", "1d")[1]


def test_what_came_is_the_sum_of_a_tables_counts(surf):
    out = surf("counts", SALES.assign(count=SALES["count"] * 10**6), *COUNTED, "--now", "2025-06-10")[1]
    line = next(line for line in out.splitlines() if line.startswith("Tue 2025-06-10"))
    assert line.split()[-1] == f"{SALES['count'][SALES.date == '2025-06-10'].sum() * 10**6:,}"


@pytest.mark.parametrize("more", [[], ["--horizon", "none"], ["--ids", "C1211"]])
def test_forecast_shows_attributes_and_can_leave_out_the_next_event(surf, more):
    log = pd.read_csv(EXAMPLES / "shop.csv")[:300].assign(plan=lambda log: "plan " + log.customer.str[-1])
    code, out, _ = surf("forecast", log, "--attribute-columns", "plan", "--no-next-event", *more)
    assert code == 0 and re.search(r"plan \d", out) and "next" not in out and "value" in out
