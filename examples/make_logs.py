"""Writes made-up logs into a folder: shop.csv, tickets.csv and alarms.csv, which `surf app` has too, and bikes.csv."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from surf_hf.app.example_logs import EXAMPLE_LOGS, example_csv


def bike_hires() -> pd.DataFrame:
    """Nearly four years of a bike shop's daily hires, which peak in July. Hires grow by 10% a year and prices by 4%."""
    random = np.random.default_rng(0)
    days = pd.date_range("2022-01-01", "2025-11-18", name="date")
    years = np.arange(len(days)) / 365.25
    season = np.exp(0.6 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 196) / 365.25))
    weather = random.gamma(25, 1 / 25, len(days))
    hires = random.poisson(30 * 1.1**years * season * np.where(days.day_of_week < 5, 1, 1.5) * weather)
    revenue = random.gamma(4 * hires, 18 * 1.04**years / 4)
    return pd.DataFrame({"hires": hires, "revenue": revenue.round().astype(int)}, days)


folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
for name in EXAMPLE_LOGS:
    (folder / name).write_bytes(example_csv(name))
bike_hires().to_csv(folder / "bikes.csv", lineterminator="\n")
