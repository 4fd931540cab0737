import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dated_logs import MONDAY, office, tickets
from logs import customers
from support import tiny_model

from surf_hf import InputError, backtest
from surf_hf.evaluation.backtest.remaining import ids_end
from surf_hf.evaluation.backtest.similar_ids import similar_counts
from surf_hf.evaluation.backtest.trials import LEVELS
from surf_hf.evaluation.backtest.volume import same_slot
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.sequences.id_index import IdIndex

FIELDTEST = Path(__file__).parents[3] / "shared" / "fieldtest.py"
DAY = pd.Timedelta("1D")


def rows_of(result):
    return result.skill.set_index(["question", "baseline"])


def test_volume_is_scored_on_the_answers_of_predict_counts(shipped):
    log = office(weeks=5, per_hour=1)
    result = backtest(shipped, log, freq="1d", horizon="5d", holdout=0.22)
    first = result.split.ceil("D")
    table = shipped.predict_counts(log, freq="1d", horizon="5d", now=first, quantiles=LEVELS)
    came = np.array([log.time.between(day, day + DAY, "left").sum() for day in table.time])
    misses = came[:, None] - table.filter(like="count_q").to_numpy()
    rows = rows_of(result)
    assert (result.period, rows.forecasts["volume", "same slot"]) == ("day", 5)
    assert rows.model_error["volume", "same slot"] == pytest.approx(2 * np.mean(misses * (LEVELS - (misses < 0))))
    assert rows.baseline_error["volume", "same slot"] < rows.baseline_error["volume", "recent average"]
    assert "value" in result.skill.question.tolist()
    assert result.reliability.empty


@pytest.mark.skipif(not FIELDTEST.exists(), reason="../shared/fieldtest.py is absent")
@pytest.mark.parametrize("hours", [1, 24])
def test_same_slot_is_the_field_tests_baseline(hours):
    fieldtest, log, now = runpy.run_path(str(FIELDTEST)), office(), MONDAY + 42 * DAY
    history = fieldtest["history"](log, now, DAY * hours / 24).to_numpy()
    expected = fieldtest["same_slot"](log, now, DAY * hours / 24, 24)
    assert same_slot(history, 168 // hours, 24 // hours, 24)[:, 3::4].tolist() == expected.tolist()


def test_returning_ids_are_scored_on_the_chances_of_predict_df(shipped):
    log, horizon = customers(), 40 * DAY
    result = backtest(shipped, log, horizon=horizon, remaining=False)
    table = shipped.predict_df(log, now=result.split, horizon=horizon)
    came = table.id.isin(log.user[log.time.between(result.split, result.split + horizon, "right")])
    brier = ((table.event_probability - came) ** 2).mean()
    assert rows_of(result).model_error["return", "similar ids"] == pytest.approx(brier, rel=1e-3)
    groups = result.reliability
    assert (groups.came_back * groups.forecasts).sum() == pytest.approx(came.sum())
    assert (groups.chance * groups.forecasts).sum() == pytest.approx(table.event_probability.sum(), rel=1e-3)


def test_similar_ids_tell_closed_cases_from_open_ones_by_the_past_alone():
    log, now = tickets(400), MONDAY + 80 * DAY

    def neighbours(log):
        checked_log = CheckedLog.read(tiny_model(), log)
        records, nows = IdIndex(checked_log.log), np.full(len(checked_log.log), now.timestamp())
        rows = np.flatnonzero(records.log.first_times <= nows)
        counts = similar_counts(records, rows, nows, 7 * 86400.0, np.random.default_rng(0))
        return pd.Series(counts.mean(1), checked_log.log.id_values[rows]).sort_index()

    means, past = neighbours(log), log[log.time <= now]
    assert means.groupby(past.groupby("id").type.last()).mean().to_dict() == pytest.approx(
        {"open": 2, "check": 1, "close": 0}, abs=0.5
    )
    assert neighbours(past).to_numpy() == pytest.approx(means.to_numpy())


def test_remaining_time_is_asked_where_ids_end(shipped):
    rows = rows_of(backtest(shipped, tickets(300), horizon="9d"))
    by_type, overall = (rows.baseline_error["remaining time", name] for name in ("same last type", "earlier cases"))
    assert 0.2 * 86400 < by_type < overall < 86400
    steady = CheckedLog.read(shipped, office(ids=40))
    assert not ids_end(steady, (MONDAY + 32 * DAY).timestamp())


def test_questions_that_a_log_or_a_model_cannot_answer_are_refused():
    with pytest.raises(InputError, match="`remaining` needs a checkpoint of format 2"):
        backtest(tiny_model(format_version=1), tickets(), horizon=None, remaining=True)
    with pytest.raises(InputError, match="`freq` is longer than the part held back"):
        backtest(tiny_model(), tickets(), horizon=None, freq="QS")
