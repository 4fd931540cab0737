import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf import backtest
from surf_hf.evaluation.backtest.giveaways import GiveawayWarning, find_giveaways
from surf_hf.reading import read_log

REAL = Path(__file__).parents[3] / "shared" / "data" / "logs" / "pretrain" / "attributes"
HONEST = ["priority", "grade", "estimate", "month", "number", "code", "noise", "blank", "leaning"]


def desk(size=600, seed=0, blur=0.3):
    """Tickets over 100 days, whose priority all but sets their length."""
    rng = np.random.default_rng(seed)
    starts, grades, is_fixed = rng.uniform(0, 100, size), rng.integers(3, size=size), rng.random(size) < 0.6
    days = np.array([0.5, 3, 12])[grades] * rng.lognormal(0, blur, size)
    known = {
        "priority": np.array(["urgent", "normal", "low"])[grades],
        "grade": grades,
        "estimate": days * rng.lognormal(0, 0.5, size),
        "month": starts // 30,
        "number": starts.argsort().argsort(),
        "code": [f"c{n}" for n in range(size)],
        "noise": rng.normal(size=size),
        "blank": np.where(rng.random(size) < 0.5, None, "x"),
        "leaning": np.where(is_fixed ^ (rng.random(size) < 0.12), "a", "b"),
    }
    later = {
        "hours": (24 * days).round(),
        "late": np.where(days > 3.3, "yes", "no"),
        "resolution": np.where(is_fixed, "F", "R"),
        "status": np.where(starts + days < 100, "done", None),
    }
    cases = pd.DataFrame({"id": np.arange(size)} | known | later)
    ends = cases.assign(time=starts + days, type=np.where(is_fixed, "fixed", "rejected"))
    log = pd.concat([cases.assign(time=starts, type="opened"), ends])
    return log[log.time < 100]


def giveaways(frame, names):
    log = read_log(frame[["time", "id", "type", *names]], attribute_columns=names)
    return find_giveaways(log, np.full(len(log), log.times.max()))


def test_each_kind_of_copied_outcome_is_named():
    assert giveaways(desk(), ["hours", "late", "resolution", "status"]) == {
        "hours": "how long it lasts",
        "late": "how long it lasts",
        "resolution": "how it ends",
        "status": "whether it has ended",
    }


@pytest.mark.parametrize(("size", "blur"), [(60, 0.3), (200, 0.1), (600, 0.3), (600, 0.0), (3000, 0.2)])
def test_honest_attributes_raise_no_alarm_however_strong(size, blur):
    assert giveaways(desk(size, size, blur), HONEST) == {}


def test_an_outcome_that_is_written_only_when_it_is_known_is_honest():
    log = desk()
    assert giveaways(log.assign(hours=log.hours.where(log.type != "opened")), ["hours"]) == {}


@pytest.mark.skipif(not REAL.exists(), reason="../shared/data/logs is absent")
@pytest.mark.filterwarnings("ignore::surf_hf.reading.report.ReadingWarning")
def test_the_attributes_of_real_case_logs_raise_no_alarm():
    for name, source in json.loads((REAL / "sources.json").read_text()).items():
        assert giveaways(pd.read_parquet(REAL / f"{name}.parquet")[:15_000], [*source["attributes"]]) == {}, name


def test_the_backtest_warns_and_says_so_first(shipped):
    log = desk(200)[["time", "id", "type", "priority", "hours"]]
    with pytest.warns(GiveawayWarning, match="'hours' seems to give away the outcome"):
        result = backtest(shipped, log, horizon=None, remaining=True, attribute_columns=["priority", "hours"])
    assert result.verdict.startswith("Be wary of these results: 'hours' may")
    assert [*result.giveaways] == ["hours"]
