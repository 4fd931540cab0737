"""Answers on ten logs as people saved them. The logs belong to others, and are not part of the project."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from surf_hf import backtest
from surf_hf.cli import main
from surf_hf.reading import read_log

FILES = Path(__file__).parents[2] / "shared" / "data" / "files"
SOURCES = json.loads((FILES / "sources.json").read_text()) if FILES.is_dir() else {}
UNITS = {"bitstamp_orders.csv": "ms", "mooncake_conversation_trace.jsonl": "ms", "grasshopper_spike_times1.txt": "us"}
pytestmark = pytest.mark.skipif(not SOURCES, reason="../shared/data/files is absent")


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_each_log_gives_a_forecast_and_a_roughly_calibrated_backtest(shipped, name):
    source = SOURCES[name]
    log = read_log(
        FILES / name,
        time_column=source["time_column"],
        type_column=source["type_column"] or False,
        id_column=source["sequence_id_column"] or False,
        time_unit=UNITS.get(name),
    )
    answers = shipped.predict_df(log, ids=log.ids[:50], attrition=False)
    assert ((answers.now <= answers.next_time_q10) & (answers.next_time_q10 <= answers.next_time_q90)).all()
    result = backtest(shipped, log, horizon=None)
    assert result.coverage.set_index("interval").coverage[0.8] == pytest.approx(0.8, abs=0.15)
    assert result.skill.set_index("baseline").skill["past gaps"].max() > -0.25


def test_the_next_earthquake_is_due_within_minutes(capsys):
    assert main(["forecast", str(FILES / "usgs_all_month.csv"), "--horizon", "10min"]) == 0
    found = re.search(r"due around (.+), in .*\nIts 80% interval runs from (.+) to (.+)\.", capsys.readouterr().out)
    median, low, high = map(pd.Timestamp, found.groups())
    assert pd.Timestamp("2020-02-26 20:58:51") < low < median < high < pd.Timestamp("2020-02-26 21:30")
