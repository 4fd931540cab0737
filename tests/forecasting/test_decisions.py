import numpy as np
import pandas as pd
import pytest

from surf_hf.forecasting.decisions import LEVELS, late_chances, win_back, with_deadline
from surf_hf.forecasting.quantile_columns import quantile_name

AGES = np.array([0.0, 2.5, 3.9, 4.1])


@pytest.fixture
def cases():
    """Each moves again with a chance of 0.8, and then needs an exponential time with a mean of 2."""
    quantiles = {f"remaining_{quantile_name(level)}": -2 * np.log(1 - level) for level in LEVELS}
    return pd.DataFrame(
        {"id": list("abcd"), "first_time": 10 - AGES, "now": 10.0, "active_probability": 0.8, **quantiles}
    )


@pytest.mark.parametrize(("with_quiet", "stuck"), [(False, 0), (True, 0.2)])
def test_the_chance_of_being_late_is_that_of_an_exponential_wait(with_quiet, stuck, cases):
    expected = [*(0.8 * np.exp(-(4 - AGES[:3]) / 2) + stuck), 1]
    assert late_chances(cases, 4.0, with_quiet=with_quiet) == pytest.approx(expected, abs=0.005)


def test_the_times_needed_allow_for_cases_that_never_move_again(cases):
    ended, stuck = (with_deadline(cases.assign(stuck_probability=chance), 4.0) for chance in (0, 0.2))
    assert ended.id.tolist() == ["c", "b", "a", "d"]
    assert ended.outlook.tolist() == ["probably late", "at risk", "at risk", "already late"]
    assert ended.loc[0, ["done_q50", "done_q90"]].tolist() == pytest.approx(
        -2 * np.log([0.5 / 0.8, 0.1 / 0.8]), rel=0.03
    )
    assert stuck.done_q50[0] == pytest.approx(-2 * np.log(0.3 / 0.8), rel=0.03)
    assert stuck.done_q90.isna().all()


def test_only_a_regular_who_is_well_overdue_is_won_back(shipped):
    days = {
        "overdue": [0, 10, 20, 30, 40, 50, 60],
        "a little late": [0, 25, 50, 70],
        "came twice": [0, 5],
        "slow, with many lines an order": [0] * 9 + [35] * 9 + [70] * 9,
        "likely to come": [0, 10, 20, 30],
        "lost": [0, 10, 20, 30],
        "came today": [100],
    }
    log = pd.DataFrame([(name, day) for name, own in days.items() for day in own], columns=["id", "time"])
    log["time"] = pd.Timestamp("2025-01-01") + pd.to_timedelta(log.time * 24 * 60 + log.index, unit="min")
    forecaster = shipped.prepare(log)
    table = forecaster.predict_df(horizon="30d", next_event=False)
    table["event_probability"] = np.where(table.id == "likely to come", 0.6, 0.1)
    table["active_probability"] = np.where(table.id == "lost", 0.15, 0.7)
    (row,) = win_back(forecaster, table).itertuples()
    assert (row.id, row.visits, row.usual_gap.days, row.silence.days) == ("overdue", 7, 10, 40)
