import numpy as np
import pandas as pd
import pytest
from logs import seconds

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.options import CalendarOptions
from surf_hf.forecasting.count.mean_values import MeanValue
from surf_hf.reading import read_rows
from surf_hf.sequences.timeline import Timeline

DAYS = pd.date_range("2024-01-01", periods=392)


def coming_means(drivers, worth, summed_by=None):
    """Of orders whose mean value is `worth(times)`, in each hour of the last four weeks, and the truth."""
    rng = np.random.default_rng(0)
    times = pd.Series(DAYS[0] + pd.to_timedelta(np.sort(rng.integers(0, 364 * 86400, 15_000)), unit="s"))
    orders = pd.DataFrame({"time": times, "value": rng.gamma(6, 1 / 6, len(times)) * worth(times), "count": 1})
    if summed_by is None:
        log = read_rows(orders.drop(columns="count"))
    else:
        log = read_rows(orders.resample(summed_by, on="time").sum().reset_index(), count_column="count")
    calendar = CalendarOptions(drivers=drivers).parse(log, Format())
    hours = pd.Series(pd.date_range(DAYS[364], periods=28 * 24, freq="h"))
    mean = MeanValue.of(Timeline.of(log), has_calendar=True, calendar=calendar)
    return mean, mean.at(seconds(hours) + 1800, 3600.0, calendar), np.asarray(worth(hours))


@pytest.mark.parametrize("summed_by", [None, "1D", "7D"])
def test_the_mean_value_follows_a_promotion_and_not_noise(summed_by):
    rng = np.random.default_rng(1)
    is_on = (rng.random(56) < 0.3).repeat(7) if summed_by == "7D" else rng.random(392) < 0.25
    drivers = pd.DataFrame({"time": DAYS, "promotion": is_on, "noise": rng.normal(size=392)})
    mean, found, truth = coming_means(
        drivers, lambda times: np.where(times.dt.floor("D").isin(DAYS[is_on]), 18, 30), summed_by
    )
    assert [coding.name for coding, _ in mean.drivers] == ["promotion"]
    np.testing.assert_allclose(found, truth, rtol=0.04)


def test_it_follows_a_price_and_a_driver_that_changes_within_the_day():
    hours, rng = pd.date_range(DAYS[0], periods=392 * 24, freq="h"), np.random.default_rng(2)
    drivers = pd.DataFrame(
        {"price": rng.choice([8, 10, 12], 28).repeat(14 * 24), "happy": rng.random(len(hours)) < 0.2}, hours
    )
    worth = drivers.price * 0.6**drivers.happy
    _, found, truth = coming_means(drivers, lambda times: worth[times.dt.floor("h")].to_numpy())
    np.testing.assert_allclose(found, truth, rtol=0.05)
