"""Made-up logs in which what each id will do is plain to anyone."""

import numpy as np
import pandas as pd
import pytest
from dated_logs import MONDAY, daily, shoppers, stream

from surf_hf import InputError
from surf_hf.forecasting.horizon.table import NoEndingsWarning

DAY = pd.Timedelta(1, "D")


def subscribers(number, months, churn, days):
    rng = np.random.default_rng(1)
    starts = MONDAY + pd.to_timedelta(rng.integers(days * 86400, size=number), "s")
    terms = np.minimum(rng.geometric(churn, number), 60 // months)
    rows = [(start + pd.DateOffset(months=k * months), n) for n, start in enumerate(starts) for k in range(terms[n])]
    log, now = pd.DataFrame(rows, columns=["time", "id"]), MONDAY + days * DAY
    return log[log.time <= now], now


def pipeline(days, *steps, seed=1):
    """Cases that open evenly over these days. Each step is an array of their waits."""
    opened = np.random.default_rng(seed).uniform(0, days, len(steps[0]))
    times = np.cumsum([opened, *steps], axis=0)
    stages, cases = np.nonzero(times <= days)
    moments = MONDAY + pd.to_timedelta((times[stages, cases] * 86400).round(), "s")
    return pd.DataFrame({"time": moments, "id": cases, "type": [f"step {n}" for n in stages]})


def test_a_monthly_subscriber_pays_once_a_month(shipped):
    log, now = subscribers(500, 1, 0.08, 600)
    table = shipped.predict_df(log, now=now, horizon="31d", next_event=False)
    is_paying = table.last_time > now - 27 * DAY
    assert table.count_mean[is_paying].mean() == pytest.approx(0.92, abs=0.1)
    assert table.count_mean[table.last_time < now - 35 * DAY].mean() < 0.02


def test_nobody_pays_twice_in_less_than_a_term(shipped):
    log, now = subscribers(500, 1, 0.12, 700)
    table = shipped.predict_df(log, now=now, horizon="27d", next_event=False)
    assert table.count_mean.sum() == pytest.approx(table.event_probability.sum(), rel=0.01)


def test_a_yearly_renewal_that_is_due_has_the_chance_that_others_had(shipped):
    log, now = subscribers(1200, 12, 0.35, 1100)
    table = shipped.predict_df(log, now=now, horizon="40d", next_event=False)
    is_due = (table.last_time + pd.DateOffset(years=1)).between(now, now + 40 * DAY)
    assert table.event_probability[is_due].mean() == pytest.approx(0.65, abs=0.1)
    assert table.event_probability[~is_due].mean() < 0.01


def test_a_ticket_that_closes_itself_ends_on_time_and_then_gets_nothing(shipped):
    rng = np.random.default_rng(0)
    log = pipeline(100, rng.gamma(2, 1, 1000), np.full(1000, 4.0))
    table = shipped.predict_df(log, horizon="7d", remaining=True, next_event=False)
    waiting = table[table.last_type == "step 1"]
    assert ((waiting.now + waiting.remaining_q50 - waiting.last_time) / DAY - 4).abs().mean() < 2 / 24
    assert table.count_mean[table.last_type == "step 2"].sum() < 0.01 * table.count_mean.sum()


def test_in_a_log_younger_than_its_cases_new_ones_have_longer_to_go(shipped):
    rng = np.random.default_rng(0)
    table = shipped.predict_df(
        pipeline(120, rng.gamma(4, 4, 700), rng.gamma(8, 15, 700)), remaining=True, next_event=False
    )
    left = table.groupby("last_type").remaining_q50.median()
    assert 1 < left["step 0"] / left["step 1"] < 3


def test_an_urgent_ticket_ends_sooner_and_its_attributes_come_back(shipped):
    rng = np.random.default_rng(0)
    urgent = rng.random(1500) < 0.5
    log = pipeline(80, rng.gamma(3, np.where(urgent, 1.0, 6) / 3))
    log["priority"], log["events"] = np.where(urgent[log.id], "urgent", "routine"), log.id % 7
    table = shipped.predict_df(log, remaining=True, next_event=False, attribute_columns=["priority", "events"])
    assert (table["attribute[events]"] == table.id % 7).all()
    new = table[(table.last_type == "step 0") & (table.now - table.first_time < DAY)]
    left = (new.remaining_q50 / DAY).groupby(new.priority).median()
    assert left["urgent"] < 1.2
    assert 3.5 < left["routine"] < 7


def test_each_ids_past_is_summed_up(shipped):
    log = shoppers(20, 3, 40)
    table, by_id = shipped.predict_df(log, next_event=False).set_index("id").sort_index(), log.groupby("id")
    assert list(table.first_time) == list(by_id.time.min())
    assert list(table.last_type) == list(by_id.type.last())
    np.testing.assert_allclose(table.past_value, by_id.value.sum())


def test_remaining_warns_where_no_id_ends_and_is_refused_for_one_row_a_ticket(shipped):
    with pytest.warns(NoEndingsWarning, match="seen to end"):
        shipped.predict_df(shoppers(), remaining=True, next_event=False)
    opened = stream(daily("2025-01-01", "2025-02-28", 3)).time
    export = pd.DataFrame({"ticket": opened.index, "created": opened, "closed": opened + 2 * DAY})
    with pytest.raises(InputError, match=r"step_columns=\['created', 'closed'\]"):
        shipped.predict_df(export, remaining=True)


def test_a_bank_statements_sum_has_the_range_of_its_incomes_and_spends(shipped):
    rng, log = np.random.default_rng(0), stream(daily("2024-01-01", "2024-12-31", 3))

    def amounts(size):
        return np.where(rng.random(size) < 0.06, rng.normal(700, 70, size), -rng.gamma(4, 11, size))

    row = shipped.predict_df(log.assign(amount=amounts(len(log))), horizon="30d").iloc[0]
    sums = np.array([amounts(size).sum() for size in rng.poisson(90, 2000)])
    assert 0.02 < (sums < row.value_q10).mean() < 0.3
    assert 0.7 < (sums < row.value_q90).mean() < 0.98


def test_a_large_shock_raises_what_comes_next_in_both_calls(shipped):
    rng = np.random.default_rng(3)
    days, sizes = np.sort(rng.uniform(0, 1500, 250)), rng.uniform(3, 6, 250)
    after = np.repeat(days, rng.poisson(0.5 * np.exp(1.2 * (sizes - 3))))
    days, sizes = np.r_[days, after + rng.exponential(0.4, len(after))], np.r_[sizes, rng.uniform(2, 3, len(after))]

    def counts(size):
        log = pd.DataFrame(
            {"time": MONDAY + pd.to_timedelta(np.r_[days, 1506] * 86400, "s"), "value": np.r_[sizes, size]}
        )
        by_period = shipped.predict_counts(log, freq="1h", horizon=24).count_mean.sum()
        return np.array([shipped.predict_df(log, horizon="1d").count_mean.item(), by_period])

    assert (counts(6) / counts(3) > 3).all()


def test_a_busy_id_keeps_its_own_weekdays(shipped):
    rates = daily("2025-01-06", "2025-05-04", 15)
    parts = {
        "market": rates * (rates.index.day_of_week >= 5) * 3,
        "office": rates * (rates.index.day_of_week < 5),
        "station": rates,
    }
    log = pd.concat(stream(part, seed).assign(id=name) for seed, (name, part) in enumerate(parts.items()))
    table = shipped.predict_df(log, now="2025-05-05", horizon="5d", next_event=False).set_index("id").count_mean
    assert table["market"] < 1
    np.testing.assert_allclose(table[["office", "station"]], 75, rtol=0.15)
