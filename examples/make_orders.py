"""Writes orders.csv, the made-up log of a coffee roaster's wholesale customers."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

OPENED, DAYS = pd.Timestamp("2025-01-06"), 266
CUSTOMERS = {  # the usual days between orders
    "Alder Cafe": 3.5,
    "Bellweather Hotel": 2.5,
    "Corner Bakery": 7,
    "Dockside Diner": 5,
    "Elm Street Books": 14,
    "Foundry Offices": 7,
    "Garnet Bistro": 4,
    "Hilltop Clinic": 10,
    "Iris Tea Room": 21,
    "Juniper Market": 3,
    "Kiln Studios": 12,
    "Lantern Theatre": 9,
}
LEAVES_ON_DAY = {"Garnet Bistro": 215}
JOINS_ON_DAY = {"Kiln Studios": 120, "Lantern Theatre": 230}
PRODUCTS = ["espresso", "filter", "decaf", "supplies"]


def orders_of(customer: str, rng: np.random.Generator) -> list[tuple[pd.Timestamp, str, str]]:
    rhythm, taste = CUSTOMERS[customer], rng.dirichlet([2.0, 1.2, 0.4])
    day, orders = JOINS_ON_DAY.get(customer, 0) + rng.uniform(0, rhythm), []
    while day < LEAVES_ON_DAY.get(customer, DAYS):
        time = OPENED + pd.Timedelta(days=int(day), hours=rng.triangular(7, 9.5, 17))
        orders.append((time, customer, rng.choice(PRODUCTS[:3], p=taste)))
        if rng.random() < 0.2:  # the cups and lids that they forgot
            orders.append((time + pd.Timedelta(minutes=rng.lognormal(3.5, 0.7)), customer, PRODUCTS[3]))
        day += max(rng.gamma(12, rhythm / 12), 1)
    return orders


rng = np.random.default_rng(7)
rows = sorted(order for customer in CUSTOMERS for order in orders_of(customer, rng))
path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("orders.csv")
pd.DataFrame(rows, columns=["time", "customer", "type"]).to_csv(path, index=False, date_format="%Y-%m-%d %H:%M:%S")
