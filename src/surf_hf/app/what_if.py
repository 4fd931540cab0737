"""A table of drivers with one of them changed for some days."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.app.wording import day_span
from surf_hf.formatting import label_text
from surf_hf.reading.drivers import Driver, Drivers

MOST_LEVELS = 8  # of a category or a number, which are each offered; a number with more has its low, middle and high
Change = tuple[str, float | str]  # a driver's name, and its number or label


def changes(drivers: Drivers) -> dict[str, Change]:
    """What can be tried, by its title. Flags come first."""
    found: dict[str, Change] = {}
    for name in dict.fromkeys(each.name for each in sorted(drivers.columns, key=lambda each: each.kind != "flag")):
        own = [each for each in drivers.columns if each.name == name]
        values, title = np.concatenate([each.values for each in own]), label_text(name)
        levels, sizes = np.unique(values, return_counts=True)
        if own[0].kind == "flag":
            found |= {f"{title} is on": (name, 1), f"{title} is off": (name, 0)}
        elif own[0].kind == "category":
            labels = [own[0].labels[int(code)] for code in levels[np.argsort(-sizes, kind="stable")[:MOST_LEVELS]]]
            found |= {f"{title} is {label_text(label)}": (name, label) for label in labels}
        elif len(levels) <= MOST_LEVELS or len(own) == 1:  # one price for every product would mean nothing
            levels = levels if len(levels) <= MOST_LEVELS else np.quantile(values, [0.1, 0.5, 0.9], method="nearest")
            found |= {f"{title} is {level:,.6g}": (name, level) for level in levels.tolist()}
    return found


def with_change(drivers: Drivers, name: str, value: float | str, days: list[str]) -> Drivers:
    """`days` are like "2025-06-20" or "2025-06-20..2025-06-22". It is set for every type or id that has the driver."""
    columns = list(drivers.columns)
    for start, end in map(day_span, days):
        columns = [_set(each, value, start, end) if each.name == name else each for each in columns]
    return replace(drivers, columns=tuple(columns))


def _set(driver: Driver, value: float | str, start: float, end: float) -> Driver:
    before, after = driver.starts < start, driver.ends > end
    number = driver.labels.index(value) if isinstance(value, str) else value
    return replace(
        driver,
        starts=np.r_[driver.starts[before], start, np.maximum(driver.starts[after], end)],
        ends=np.r_[np.minimum(driver.ends[before], start), end, driver.ends[after]],
        values=np.r_[driver.values[before], float(number), driver.values[after]],
    )
