import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("forecast_orders", "Alder Cafe"),
        ("check_orders", "(?s)best baseline.*Garnet Bistro +ongoing silence"),
        ("one_history", "Median wait"),
    ],
)
def test_each_example_runs(script, printed, capsys):
    runpy.run_path(str(EXAMPLES / f"{script}.py"))
    assert re.search(printed, capsys.readouterr().out)


def test_the_example_log_is_what_its_script_makes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_orders.py", str(tmp_path / "orders.csv")])
    runpy.run_path(str(EXAMPLES / "make_orders.py"))
    assert (tmp_path / "orders.csv").read_text() == (EXAMPLES / "orders.csv").read_text()


def test_the_other_logs_are_what_their_script_makes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_logs.py", str(tmp_path)])
    runpy.run_path(str(EXAMPLES / "make_logs.py"))
    for name in ("shop.csv", "tickets.csv", "alarms.csv", "bikes.csv", "cafe.csv", "cafe_drivers.csv"):
        assert (tmp_path / name).read_bytes() == (EXAMPLES / name).read_bytes()
