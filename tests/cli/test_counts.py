import io
import json

import numpy as np
import pandas as pd
import pytest
from dated_logs import office, tickets

from surf_hf.cli import main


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
