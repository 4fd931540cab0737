import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from dated_logs import MONDAY, office, tickets
from logs import customers, shop
from support import random_sequences, tiny_model

from surf_hf import InputError, SurFForEventForecasting, backtest
from surf_hf.evaluation.backtest.by_id import similar_counts
from surf_hf.evaluation.backtest.next_events import score_next_events
from surf_hf.evaluation.backtest.scores import LEVELS, Scores
from surf_hf.evaluation.backtest.volume import same_slot
from surf_hf.questions import COUNT, NEXT_TIME, QUESTIONS
from surf_hf.reading import EventLog, read_log
from surf_hf.reading.drivers import DriverWarning
from surf_hf.sequences.cutting import IdIndex

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format_1_pretrained"


def coverage_of(result, question=NEXT_TIME):
    return result.coverage.set_index(["question", "interval"]).coverage[question, 0.8]


def test_a_pattern_that_baselines_miss_shows_as_skill(shipped):
    noise = np.random.default_rng(0).lognormal(0, 0.1, 400)
    log = pd.DataFrame({"time": (np.tile([1, 1, 1, 9], 100) * noise).cumsum(), "type": list("aabb") * 100})
    result = backtest(shipped, log, horizon=12, num_samples=10, questions=["next time", "next type", "count"])
    assert (result.held_back, result.split, result.horizon) == (80, log.time[319], 12)
    rows = result.skill.set_index(["question", "baseline"])
    assert rows.result["next time", "past gaps"] == rows.result["next type", "Markov chain"] == "better"
    assert rows.baseline_error["next type", "commonest type"] == pytest.approx(0.5, abs=0.02)
    assert rows.forecasts["count", "last window"] == 8
    assert result.actual_events == pytest.approx(32, abs=3)
    assert "Next time (when the next event comes): better than the best baseline (past gaps), with " in result.verdict


def test_coverage_stays_meaningful_when_most_gaps_are_ties(shipped):
    times = np.floor(np.random.default_rng(0).exponential(0.2, 1000).cumsum())
    result = backtest(shipped, times, horizon=None)
    assert coverage_of(result) == pytest.approx(0.8, abs=0.1)
    assert result.skill.question.unique().tolist() == [NEXT_TIME]


def test_format_1_is_scored_on_waits_that_never_end_too():
    model = SurFForEventForecasting.from_pretrained(FORMAT_1)
    allowing, assuming = (backtest(model, customers(), horizon=None, attrition=flag) for flag in (True, False))
    assert allowing.skill.forecasts[0] > 0.9 * allowing.held_back
    assert allowing.skill.model_error[0] < assuming.skill.model_error[0]


def test_format_2_is_not_blamed_for_ids_that_left(shipped):
    log = customers(400)
    result = backtest(shipped, log, horizon=None)
    went_on = ((log.time > result.split) & log.user.duplicated(keep="last")).sum()
    assert 0.9 * went_on <= result.skill.forecasts[0] <= went_on
    assert coverage_of(result) == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize("format_version", [1, 2])
def test_an_empty_sequence_changes_nothing(format_version):
    rows, model = random_sequences(0), tiny_model(format_version=format_version)
    with_empty, without = (
        backtest(model, log, horizon=None) for log in ([rows[0], {"time": [], "mark": []}, *rows[1:]], rows)
    )
    pd.testing.assert_frame_equal(with_empty.skill, without.skill)
    assert with_empty.skill.forecasts.max() <= with_empty.held_back


def test_later_events_change_no_earlier_forecast():
    def ranks_and_type_errors(log):
        forecaster = tiny_model().prepare(log)
        past, rng = forecaster.at(log.time[50]).histories(), np.random.default_rng(0)
        times, types = score_next_events(past, rng, attrition=False, show_progress=False)
        return times.ranks[0, :8], types.errors[:8]

    log = shop()
    tied = pd.DataFrame({"time": log.time.max(), "user": "late", "type": list("pqrstu")})
    for before, after in zip(
        ranks_and_type_errors(log), ranks_and_type_errors(pd.concat([log, tied], ignore_index=True)), strict=True
    ):
        assert after == pytest.approx(before, abs=1e-5)


def test_ids_on_their_own_clocks_are_each_split():
    rows = [row | {"time": row["time"] - row["time"][0]} for row in random_sequences(0, length=21)]
    result = backtest(tiny_model(), rows, holdout=0.25, horizon=4, num_samples=2)
    assert (result.split, result.held_back) == (None, 20)


def test_an_outcome_that_spans_a_quantile_counts_in_proportion():
    scores = Scores(COUNT, np.zeros(2), {}, np.array([[0.0, 0.95], [0.5, 0.95]]))
    assert scores.coverage(0.8) == pytest.approx((0.8 + 0) / 2)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ([1.0, 2.0, 4.0], {}, "too short to backtest: the split leaves 2 of its events before it and 1 after"),
        (shop(), {"holdout": 20}, "must be a share between 0 and 1, not 20"),
        (shop(), {"questions": ["sales"]}, "Choose from 'next time', 'next type', 'volume'"),
        (shop(), {"questions": ["value"], "horizon": "5h"}, "cannot answer 'value'"),
    ],
)
def test_an_impossible_backtest_says_why(log, options, message):
    with pytest.raises(InputError, match=message):
        backtest(tiny_model(), log, **options)


FIELDTEST = Path(__file__).parents[3] / "shared" / "fieldtest.py"
DAY = pd.Timedelta("1D")


def rows_of(result):
    return result.skill.set_index(["question", "baseline"])


def test_volume_is_scored_on_the_answers_of_predict_counts(shipped):
    log = office(weeks=5, per_hour=1)
    result = backtest(shipped, log, freq="1d", horizon="5d", holdout=0.22, questions=["volume", "value"])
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
    result = backtest(shipped, log, horizon=horizon, questions=["return"])
    table = shipped.predict_df(log, now=result.split, horizon=horizon, next_event=False)
    came = table.id.isin(log.user[log.time.between(result.split, result.split + horizon, "right")])
    brier = ((table.event_probability - came) ** 2).mean()
    assert rows_of(result).model_error["return", "similar ids"] == pytest.approx(brier, rel=1e-3)
    groups = result.reliability
    assert (groups.came_back * groups.forecasts).sum() == pytest.approx(came.sum())
    assert (groups.chance * groups.forecasts).sum() == pytest.approx(table.event_probability.sum(), rel=1e-3)


def test_similar_ids_tell_closed_cases_from_open_ones_by_the_past_alone():
    log, now = tickets(400), MONDAY + 80 * DAY

    def neighbours(log):
        events = read_log(log)
        records, nows = IdIndex(events), np.full(len(events), now.timestamp())
        rows = np.flatnonzero(records.log.first_times <= nows)
        counts = similar_counts(records, rows, nows, 7 * 86400.0, np.random.default_rng(0))
        return pd.Series(counts.mean(1), events.id_values[rows]).sort_index()

    means, past = neighbours(log), log[log.time <= now]
    assert means.groupby(past.groupby("id").type.last()).mean().to_dict() == pytest.approx(
        {"open": 2, "check": 1, "close": 0}, abs=0.5
    )
    assert neighbours(past).to_numpy() == pytest.approx(means.to_numpy())


def test_remaining_time_is_asked_where_ids_end(shipped):
    rows = rows_of(backtest(shipped, tickets(200), horizon="12d"))
    by_type, overall = (rows.baseline_error["remaining time", name] for name in ("same last type", "earlier cases"))
    assert 0.2 * 86400 < by_type < overall < 86400
    assert (
        "remaining time"
        not in backtest(tiny_model(), office(weeks=5, per_hour=1.5, ids=30), horizon="7d").skill.question.tolist()
    )


def test_questions_that_a_log_or_a_model_cannot_answer_are_refused():
    with pytest.raises(InputError, match="`remaining` needs a checkpoint of format 2"):
        backtest(tiny_model(format_version=1), tickets(), horizon=None, remaining=True)
    with pytest.raises(InputError, match="`freq` is longer than the part held back"):
        backtest(tiny_model(), tickets(), horizon=None, freq="QS")


def test_similar_ids_are_found_among_ties_where_denormals_are_flushed():
    days = np.repeat(np.arange(60.0), 40)
    log = read_log(pd.DataFrame({"time": days + 1, "id": np.arange(len(days))}), id_column="id")
    torch.set_flush_denormal(True)
    try:
        counts = similar_counts(IdIndex(log), np.arange(50), np.full(len(log), 60.0), 5.0, np.random.default_rng(0))
    finally:
        torch.set_flush_denormal(False)
    assert counts.shape == (50, 100)
    assert not counts.any()


def test_the_long_range_is_scored_on_predict_df_and_against_nothing(shipped):
    log = customers()
    result = backtest(shipped, log, questions=["return", "count"])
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
    result = backtest(shipped, log, id_column="user", questions=["volume"], freq="1d")
    whole = backtest(shipped, log[["time"]], questions=["volume"], freq="1d", holdout=(log.time > result.split).mean())
    assert result.held_back == (log.time > result.split).sum()
    errors = [rows_of(each).loc["volume", ["model_error", "baseline_error"]] for each in (result, whole)]
    pd.testing.assert_frame_equal(*errors)


def test_one_question_gets_a_plain_answer_in_the_users_units(shipped):
    table = daily_sales(days=160).drop(columns="promotion").assign(sold=np.random.default_rng(0).poisson(400, 160))
    (found,) = backtest(
        shipped, table, count_column="sold", questions=["volume"], freq="1d", horizon=7
    ).findings.itertuples()
    assert found.error == pytest.approx(20 * (2 / np.pi) ** 0.5, rel=0.3)  # the mean absolute error of a Poisson count
    assert (
        f"per day, up to 7 days ahead, the model was usually off by {found.error:.3g}, where the average"
        in found.answer
    )
    assert "the best simple rule (the " in found.answer and f"intervals held {found.coverage:.0%}" in found.answer


def test_a_horizon_that_does_not_fit_is_shortened_and_the_verdict_says_so(shipped):
    result = backtest(shipped, office(ids=8), horizon="365d", questions=["volume", "count"])
    assert result.findings.question.tolist() == ["volume", "count"]
    assert 5 * DAY <= result.horizon <= 10 * DAY
    assert result.notes == result.verdict.splitlines()[1:2] and "shortened from 365 days to" in result.notes[0]


def test_a_forecaster_is_judged_as_its_log_is_up_to_its_now(shipped):
    log, now = office(weeks=4, ids=4), MONDAY + 23.7 * DAY
    asked = {"horizon": "2d", "questions": ["count", "next time"]}
    expected = backtest(shipped, log[log.time < now], **asked).skill
    pd.testing.assert_frame_equal(backtest(shipped.prepare(log, now=now), **asked).skill, expected)


def test_the_manual_uses_the_same_words_for_each_question():
    manual = (Path(__file__).parents[2] / "docs" / "backtests.md").read_text("utf-8")
    for name, asks in QUESTIONS.items():
        assert f"| `{name}` | {asks.capitalize()} |" in manual or f"`{name}`" in manual.split("## Horizons")[1]
