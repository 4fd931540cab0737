import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from dated_logs import MONDAY, office, tickets
from logs import customers
from support import tiny_model

from surf_hf import InputError, backtest
from surf_hf.evaluation.backtest.similar_ids import similar_counts
from surf_hf.evaluation.backtest.trials import LEVELS
from surf_hf.evaluation.backtest.volume import same_slot
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.questions import QUESTIONS
from surf_hf.reading import EventLog
from surf_hf.reading.drivers.review import DriverWarning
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
    assert "remaining time" not in backtest(tiny_model(), office(ids=40), horizon="7d").skill.question.tolist()


def test_questions_that_a_log_or_a_model_cannot_answer_are_refused():
    with pytest.raises(InputError, match="`remaining` needs a checkpoint of format 2"):
        backtest(tiny_model(format_version=1), tickets(), horizon=None, remaining=True)
    with pytest.raises(InputError, match="`freq` is longer than the part held back"):
        backtest(tiny_model(), tickets(), horizon=None, freq="QS")


def test_similar_ids_are_found_among_ties_where_denormals_are_flushed():
    days = np.repeat(np.arange(60.0), 40)
    log = CheckedLog.read(
        tiny_model(), pd.DataFrame({"time": days + 1, "id": np.arange(len(days))}), id_column="id"
    ).log
    torch.set_flush_denormal(True)
    try:
        counts = similar_counts(IdIndex(log), np.arange(50), np.full(len(log), 60.0), 5.0, np.random.default_rng(0))
    finally:
        torch.set_flush_denormal(False)
    assert counts.shape == (50, 100)
    assert not counts.any()


def test_the_long_range_is_scored_on_predict_df_and_against_nothing(shipped):
    log = customers()
    result = backtest(shipped, log, remaining=False)
    assert result.long_horizon >= 3 * result.horizon
    table = shipped.predict_df(log, now=result.split, horizon=result.long_horizon, next_event=False)
    came = log.user[log.time.between(result.split, result.split + result.long_horizon, "right")]
    counts, rows = came.value_counts().reindex(table.id, fill_value=0).to_numpy(), rows_of(result)
    brier = ((table.event_probability - (counts > 0)) ** 2).mean()
    assert rows.model_error["long-range return", "nothing"] == pytest.approx(brier, rel=1e-3)
    assert rows.baseline_error["long-range return", "nothing"] == pytest.approx((counts > 0).mean())
    assert rows.baseline_error["long-range count", "nothing"] == pytest.approx(counts.mean())
    assert rows.index.is_unique
    assert result.findings.text.tolist() == result.verdict.splitlines()[1:]


def daily_sales(size=100, days=150):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": MONDAY + DAY * np.arange(days), "promotion": rng.random(days) < 0.2})
    return table.assign(sold=rng.poisson(size * (1 + 2 * table.promotion)))


def test_a_table_of_counts_is_asked_only_its_volume_and_never_expanded(shipped, monkeypatch):
    monkeypatch.delattr(EventLog, "expanded")
    table = daily_sales(size=10**8)[["time", "sold"]]
    result = backtest(shipped, table, count_column="sold")
    assert result.findings.question.tolist() == ["volume", "long-range volume"]
    assert result.held_back == table.sold[table.time > result.split].sum() == pytest.approx(0.2 * table.sold.sum(), 0.1)
    with pytest.raises(InputError, match="this is a table of counts"):
        backtest(shipped, table, count_column="sold", remaining=True)


def test_a_table_of_months_is_counted_by_month_up_to_its_last_row(shipped):
    table = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=60, freq="MS"), "sold": 900 + np.arange(60) % 7})
    result = backtest(shipped, table, count_column="sold", horizon="3M")
    assert rows_of(result).baseline_error["volume", "nothing"] == pytest.approx(table.sold[-12:].mean())
    assert "per month, up to 3 months ahead" in result.verdict


def test_drivers_are_followed_and_warned_of_once(shipped):
    table = daily_sales()
    drivers, options = table[["time", "promotion"]].assign(price=2.5), {"count_column": "sold", "horizon": "7d"}
    with warnings.catch_warnings(record=True, action="always") as caught:
        told = backtest(shipped, table[["time", "sold"]], drivers=drivers, **options)
    assert ["'price' never varied" in str(each.message) for each in caught if each.category is DriverWarning] == [True]
    untold = backtest(shipped, table[["time", "sold"]], **options)
    assert told.skill.model_error[0] < 0.5 * untold.skill.model_error[0]


def test_every_question_about_events_is_asked_with_drivers_and_one_warning(shipped):
    drivers = pd.DataFrame({"time": MONDAY + DAY * np.arange(42), "price": 2.5, "rain": np.arange(42) % 3 == 0})
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = backtest(shipped, office(ids=8, per_hour=1), drivers=drivers, horizon="3d")
    assert [each.category for each in caught] == [DriverWarning]
    assert result.findings.question.tolist() == ["next time", "volume", "return", "count", "value"]


@pytest.mark.filterwarnings("ignore::surf_hf.reading.report.ReadingWarning")
def test_guests_count_in_the_volume(shipped):
    log = office(ids=8)[["time", "user"]]
    log["user"] = log.user.astype(str).mask(np.arange(len(log)) % 3 == 0)
    result = backtest(shipped, log, id_column="user", horizon=None, freq="1d")
    whole = backtest(shipped, log[["time"]], horizon=None, freq="1d", holdout=(log.time > result.split).mean())
    assert result.held_back == (log.time > result.split).sum()
    errors = [rows_of(each).loc["volume", ["model_error", "baseline_error"]] for each in (result, whole)]
    pd.testing.assert_frame_equal(*errors)


def test_the_manual_uses_the_same_words_for_each_question():
    manual = (Path(__file__).parents[2] / "docs" / "backtests.md").read_text("utf-8")
    for name, question in QUESTIONS.items():
        assert f"| `{name}` | {question.asks.capitalize()} |" in manual or f"`{name}`" in manual.split("## Horizons")[1]
