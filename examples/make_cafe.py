"""Writes a made-up cafe's daily sales, cafe.csv, and its promotions and weather, cafe_drivers.csv, into a folder.

A promotion sells 25% more. Rain keeps a fifth of the customers away. Each degree sells 5% more ice cream and 2% less
soup. Trade grows by 8% a year, and is 40% down on federal holidays. The drivers go on for four weeks after the sales.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar

WEEKDAYS = np.array([0.8, 0.85, 0.9, 0.95, 1.1, 1.35, 1.05])
PRODUCTS = {"coffee": (120, 0.0), "soup": (35, -0.02), "ice cream": (25, 0.05)}  # a day's sales, and a degree's effect
COMING_DAYS = 28

random = np.random.default_rng(0)
days = pd.date_range("2024-01-01", "2025-07-15")
promotion = np.repeat(random.random(len(days)) < 0.15, 3)[: len(days)]
is_rainy = random.random(len(days)) < 0.25
temperature = (14 - 9 * np.cos(2 * np.pi * (days.day_of_year - 15) / 365) + random.normal(0, 3.5, len(days))).to_numpy()
is_holiday = days.isin(USFederalHolidayCalendar().holidays(days[0], days[-1]))

rates = WEEKDAYS[days.day_of_week] * 1.25**promotion * 0.8**is_rainy * 0.6**is_holiday
rates *= 1.08 ** (np.arange(len(days)) / 365) * random.gamma(200, 1 / 200, len(days))
sold = {name: random.poisson(size * rates * np.exp(k * (temperature - 14))) for name, (size, k) in PRODUCTS.items()}

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
sales = pd.DataFrame(sold, days).iloc[:-COMING_DAYS].rename_axis(index="date", columns="type").stack()
sales.rename("count").to_csv(folder / "cafe.csv", lineterminator="\n")
drivers = {"promotion": promotion * 1, "temperature": temperature.round(1), "sky": np.where(is_rainy, "rain", "dry")}
pd.DataFrame(drivers, days).to_csv(folder / "cafe_drivers.csv", index_label="date", lineterminator="\n")
