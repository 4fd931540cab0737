"""Made-up logs to try the model on: a shop's orders, a cafe's sales, a help desk's tickets and a factory's alarms."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar

START = pd.Timestamp("2025-01-06")  # a Monday; times below are hours since then
WEEK = 7 * 24


def shop_orders() -> pd.DataFrame:
    """26 weeks of a grocer's orders. It opens from 9 to 19, until 17 on Saturdays, and not on Sundays.

    Each customer has a pace, a favourite aisle and a usual basket. New ones keep arriving, and some leave for good.
    """
    rng = np.random.default_rng(1)
    weekday = np.array([3, 5, 6, 10, 9, 5, 5, 7, 10, 6])
    busy = np.zeros((7, 24))
    busy[:5, 9:19] = np.outer([0.8, 0.8, 0.9, 1.0, 1.3], weekday)
    busy[5, 9:17] = [9, 16, 19, 17, 14, 12, 10, 7]
    aisles = {"bakery": 9.0, "produce": 18.0, "deli": 26.0, "wine": 42.0}
    weeks, rows = 26, []
    for number, joined in enumerate(np.sort(rng.uniform(-30, weeks, 620))):
        first, last = max(joined, 0), min(joined + rng.exponential(45), weeks)
        if last <= first:
            continue
        per_week = rng.gamma(1.6, 0.42) + 0.05
        gaps = rng.gamma(2.5, 1 / (2.5 * per_week), 200)
        visits = joined + np.cumsum(gaps) - gaps[0]
        taste, basket = rng.dirichlet([1.2, 1.2, 0.7, 0.4]), rng.lognormal(0, 0.4)
        for hour in _on_the_clock(visits[(visits >= first) & (visits < last)], busy):
            aisle = rng.choice(list(aisles), p=taste)
            rows.append((hour, f"C{1001 + number}", aisle, round(aisles[aisle] * basket * rng.lognormal(0, 0.3), 2)))
    return _log(rows, ["time", "customer", "category", "amount"], weeks * WEEK)


def help_desk_tickets() -> pd.DataFrame:
    """12 weeks of tickets, each from `opened` to `closed`. Staff work on weekdays, and the latest are still open."""
    rng = np.random.default_rng(2)
    office = np.zeros((7, 24))
    office[:5, 8:18] = 1
    arriving = 0.04 + office * np.array([1.4, 1.1, 1.0, 1.0, 0.8, 0, 0])[:, None]
    arriving[:5, 9:12] *= 1.5
    # What may follow each status: its chance, and the typical wait for it in working hours.
    steps = {
        "opened": {"assigned": (1.0, 0.8)},
        "assigned": {"answered": (0.8, 3.0), "escalated": (0.2, 5.0)},
        "escalated": {"answered": (1.0, 22.0)},
        "answered": {"customer replied": (0.4, 6.0), "resolved": (0.6, 5.0)},
        "customer replied": {"answered": (0.85, 3.0), "escalated": (0.15, 4.0)},
        "resolved": {"closed": (0.92, 16.0), "customer replied": (0.08, 6.0)},
    }
    weeks, rows = 12, []
    worked = np.append(0, np.cumsum(np.tile(office.ravel(), weeks)))
    for number, opened in enumerate(_on_the_clock(np.sort(rng.uniform(0, weeks, 780)), arriving)):
        ticket, status, effort = f"T-{2001 + number}", "opened", rng.lognormal(0, 0.4)
        rows.append((opened, ticket, status))
        clock = np.interp(opened, np.arange(len(worked)), worked)
        while status in steps:
            following = steps[status]
            status = str(rng.choice(list(following), p=[chance for chance, _ in following.values()]))
            clock += following[status][1] * effort * rng.lognormal(0, 0.6)
            rows.append((_on_the_clock(clock / office.sum(), office), ticket, status))
    return _log(rows, ["time", "case_id", "activity"], weeks * WEEK)


def machine_alarms() -> pd.DataFrame:
    """8 weeks of alarms from 12 machines, busiest on the day shift. One alarm often sets off another.

    Two things go wrong in the last week: press-2 has a storm of jams, and pump-3 stops reporting.
    """
    rng = np.random.default_rng(3)
    running = np.ones((7, 24))
    running[:5, 6:22] = 2.5
    kinds = ["vibration", "overheating", "low pressure", "jam"]
    sets_off = {"vibration": "overheating", "overheating": "low pressure", "low pressure": "jam", "jam": "vibration"}
    weeks, rows = 8, []
    for machine in [f"{kind}-{number}" for kind in ("press", "pump", "lathe") for number in (1, 2, 3, 4)]:
        weakness, last = rng.dirichlet([1.0] * 4), weeks - 0.8 if machine == "pump-3" else weeks
        per_week = 45 if machine == "pump-3" else rng.uniform(12, 36)
        for hour in _on_the_clock(rng.uniform(0, last, rng.poisson(per_week * last)), running):
            alarm = str(rng.choice(kinds, p=weakness))
            rows.append((hour, machine, alarm))
            while rng.random() < 0.3:
                hour, alarm = hour + rng.lognormal(-1.2, 0.7), sets_off[alarm]
                rows.append((hour, machine, alarm))
    storm = (weeks - 1) * WEEK + 3 * 24 + 2 + np.cumsum(rng.exponential(0.03, 30))
    rows += [(hour, "press-2", "jam") for hour in storm]
    return _log(rows, ["time", "machine", "type"], weeks * WEEK)


def cafe_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A cafe's daily sales, and its promotions and weather, which go on for four weeks after them.

    A promotion sells 25% more. Rain keeps a fifth of the customers away. Each degree sells 5% more ice cream and 2%
    less soup. Trade grows by 8% a year, and is 40% down on federal holidays.
    """
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", "2025-07-15", name="date")
    promotion = np.repeat(rng.random(len(days)) < 0.15, 3)[: len(days)]
    is_rainy = rng.random(len(days)) < 0.25
    warmth = 14 - 9 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365) + rng.normal(0, 3.5, len(days))
    is_holiday = days.isin(USFederalHolidayCalendar().holidays(days[0], days[-1]))
    weekdays = np.array([0.8, 0.85, 0.9, 0.95, 1.1, 1.35, 1.05])
    rates = weekdays[days.day_of_week] * 1.25**promotion * 0.8**is_rainy * 0.6**is_holiday
    rates *= 1.08 ** (np.arange(len(days)) / 365) * rng.gamma(200, 1 / 200, len(days))
    products = {"coffee": (120, 0.0), "soup": (35, -0.02), "ice cream": (25, 0.05)}  # a day's sales, a degree's effect
    sold = {name: rng.poisson(size * rates * np.exp(k * (warmth - 14))) for name, (size, k) in products.items()}
    sales = pd.DataFrame(sold, days).iloc[:-28].rename_axis(columns="type").stack().rename("count")
    sky = np.where(is_rainy, "rain", "dry")
    drivers = pd.DataFrame({"promotion": promotion * 1, "temperature": warmth.round(1).astype(str), "sky": sky}, days)
    return sales.reset_index(), drivers.reset_index()


EXAMPLE_LOGS: dict[str, Callable[[], pd.DataFrame]] = {
    "shop.csv": shop_orders,
    "tickets.csv": help_desk_tickets,
    "alarms.csv": machine_alarms,
    "cafe.csv": lambda: cafe_tables()[0],
    "cafe_drivers.csv": lambda: cafe_tables()[1],
}


@cache
def example_csv(name: str) -> bytes:
    """The file of the log called `name` in `EXAMPLE_LOGS`."""
    return EXAMPLE_LOGS[name]().to_csv(index=False, lineterminator="\n", float_format="%.2f").encode()


def example_file(name: str) -> io.BytesIO:
    """The same as an open file, which any call takes in place of a path."""
    file = io.BytesIO(example_csv(name))
    file.name = name
    return file


def _on_the_clock(weeks: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """Hours since the start, for times counted in weeks of activity. `activity` is (weekday, hour), and 0 is shut."""
    whole, part = np.divmod(weeks, 1)
    share = activity.ravel() / activity.sum()
    before = np.cumsum(share) - share
    (open_hours,) = np.nonzero(share)
    hour = open_hours[np.maximum(np.searchsorted(before[open_hours], part, side="right") - 1, 0)]
    return whole * WEEK + hour + (part - before[hour]) / share[hour]


def _log(rows: list, columns: list[str], hours: float) -> pd.DataFrame:
    log = pd.DataFrame(rows, columns=columns)
    log = log[log["time"] < hours].sort_values("time", kind="stable", ignore_index=True)
    return log.assign(time=START + pd.to_timedelta((log["time"].astype(float) * 3600).astype("int64"), unit="s"))
