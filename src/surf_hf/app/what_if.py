"""A table of drivers with one of them changed for some days."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surf_hf.app.typed import day_span, typed_number
from surf_hf.errors import InputError
from surf_hf.reading.drivers import Driver, Drivers, UnknownDriverWarning
from surf_hf.reading.drivers.driver import DAY, StepFunction, union
from surf_hf.reading.drivers.keys import SHIFT, KeyedDriver
from surf_hf.reading.report import listed

if TYPE_CHECKING:
    from surf_hf import Forecaster

MOST_LEVELS = 8  # of a number, which are each offered; one with more has its low, middle and high
RECENT = 182 * DAY
FLAG_VALUES = {"on": 1, "off": 0}
RELATIVE = re.compile(r"(\d+(?:\.\d+)?) ?% (higher|lower)")


def values_to_try(drivers: Drivers) -> dict[str, list[str]]:
    """Returns some values for each driver, as a menu offers them. Flags come first."""
    found = {}
    for name, own in sorted(drivers.by_name.items(), key=lambda each: _rows(each[1]).kind != "flag"):
        rows = _rows(own)
        levels, sizes = np.unique(rows.values, return_counts=True)
        if rows.kind == "flag":
            found[name] = list(FLAG_VALUES)
        elif rows.kind == "category":
            found[name] = [rows.labels[int(code)] for code in levels[np.argsort(-sizes, kind="stable")]]
        else:
            if len(levels) > MOST_LEVELS:
                levels = np.unique(np.quantile(rows.values, [0.1, 0.5, 0.9], method="nearest"))
            shares = ["10% lower", "10% higher"] * bool((rows.values > 0).all())  # each product has its own price
            digits = 3 if len(sizes) > MOST_LEVELS else 6
            found[name] = shares + [f"{float(f'{level:.{digits}g}'):.12g}" for level in levels[::-1]]
    return found


def with_change(drivers: Drivers, name: str, value: float | str, days: list[str]) -> Drivers:
    """Returns the drivers with the one called `name` set to `value`, for every series that has it.

    Args:
        value: A number, a category's label, "on" or "off", or a change such as "10% lower".
        days: Such as "2025-06-20" or "2025-06-20..2025-06-22".
    """
    own, covered = drivers.by_name[name], union(*np.array([day_span(each) for each in days]).T)
    rows, groups = _rows(own), np.arange(1 if isinstance(own, Driver) else len(own.groups))
    ranges = (covered + SHIFT * groups[:, None, None]).reshape(-1, 2)
    cuts = np.union1d(ranges, rows.starts)
    is_inside = np.searchsorted(ranges.ravel(), cuts[:-1], "right") % 2 == 1
    starts, ends = cuts[:-1][is_inside], cuts[1:][is_inside]
    latest = (np.searchsorted(rows.starts, starts, "right") - 1).clip(0)
    planned = rows.values[latest]
    if not (own.holds_for_long if isinstance(own, Driver) else own.holds_for_long(covered[0, 0])):
        # Where the plan has no value, a change by a share is from the recent mean.
        function, until = StepFunction(rows.starts, rows.ends, rows.values), rows.ends[latest]
        recent = np.c_[until - RECENT, until]
        means = function.integrals(recent) / StepFunction(rows.starts, rows.ends, 1.0).integrals(recent)
        planned = np.where(starts < until, planned, means[:, 0])
    new = Driver(name, rows.kind, starts, ends, _new_values(rows, value, planned), rows.labels)
    changed = new if isinstance(own, Driver) else replace(own, rows=new)
    return drivers.updated(Drivers.of([changed], covered=covered, percentages=drivers.percentages))


def what_if(
    forecaster: Forecaster, counts: pd.DataFrame, change: tuple[str, str, list[str]], **question: Any
) -> pd.DataFrame:
    """Returns `counts`, from `predict_counts(**question)`, with the means under a `change` in `what_if_` columns.

    `change` has the name, value and days of `with_change`.
    """

    def means(value: str) -> pd.DataFrame:
        drivers = with_change(forecaster.calendar.drivers, change[0], value, change[2])
        with warnings.catch_warnings(action="ignore", category=UnknownDriverWarning):  # `counts` has said so
            return forecaster.predict_counts(**question, drivers=drivers).filter(like="_mean").loc[counts.index]

    changed = means(change[1])
    if RELATIVE.fullmatch(change[1].strip()):
        # An unknown price is averaged over its offers, which sells more than a steady one. So compare like with like.
        changed = (counts[changed.columns] * changed / means("0% lower")).fillna(changed)
    return counts.join(changed.add_prefix("what_if_"))


def _rows(driver: Driver | KeyedDriver) -> Driver:
    return driver if isinstance(driver, Driver) else driver.rows


def _new_values(driver: Driver, value: float | str, planned: np.ndarray) -> np.ndarray:
    if isinstance(value, str) and driver.kind == "number":
        if share := RELATIVE.fullmatch(value.strip()):
            return planned * (1 + float(share[1]) / (100 if share[2] == "higher" else -100))
        value = typed_number(value, "change_value")
    elif isinstance(value, str):
        codes = FLAG_VALUES if driver.kind == "flag" else {label: code for code, label in enumerate(driver.labels)}
        if value not in codes:
            raise InputError(f"{driver.name!r} was never {value!r}. Set `change_value` to one of {listed([*codes])}.")
        value = codes[value]
    return np.full(len(planned), float(value))
