"""A whole table of drivers, and whether it suits a question."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading.drivers.driver import Driver
from surf_hf.reading.drivers.moments import moment_text
from surf_hf.reading.report import ReadingWarning, listed

_MOST_NAMED = 8


class DriverWarning(ReadingWarning):
    """A table of drivers was read, but some of it cannot be used, or may not mean what the user thinks."""


@dataclass(frozen=True, eq=False)
class Drivers:
    """Times are seconds on the wall clock of the log's zone."""

    columns: tuple[Driver, ...]
    covered: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # by any row; sorted, apart: [start, end)
    is_regular: bool = False

    def review(self, start: float, now: float, end: float) -> None:
        """For a log that begins at `start`, and a forecast from `now` until `end`."""
        starts, ends = self.covered.T
        if not ((starts < now) & (ends > start)).any():
            rows = f" Its rows run from {moment_text(starts[0])} to {moment_text(ends[-1])}." if len(starts) else ""
            raise InputError(
                f"`drivers` has no row in the log's span, {moment_text(start)} to {moment_text(now)}.{rows} "
                "It must cover the past too, as that is where the effects are learned."
            )
        remarks = []
        if steady := [_title(driver) for driver in self.columns if not _varied(driver, start, now)]:
            remarks.append(
                f"In `drivers`, {listed(steady, _MOST_NAMED)} never varied before {moment_text(now)}, "
                "so no effect can be learned."
            )
        for driver in self.columns:
            if driver.kind == "category" and driver.scope is None and driver.name not in steady:
                new = np.setdiff1d(_values_within(driver, now, end), _values_within(driver, start, now))
                if len(new):
                    labels = listed([driver.labels[int(code)] for code in new], _MOST_NAMED)
                    remarks.append(
                        f"In `drivers`, {driver.name!r} was never {labels} in the past, so that has no effect."
                    )
        holding = np.flatnonzero((starts <= now) & (now < ends))
        missing = ends[holding[0]] if len(holding) else now
        if self.is_regular and missing < end:
            remarks.append(
                f"`drivers` has no row for {moment_text(missing)}, which is within the horizon. "
                "Where rows are missing, each driver has its usual value, and flags are off."
            )
        for remark in remarks:
            warnings.warn(remark, DriverWarning, stacklevel=2)


def _title(driver: Driver) -> str:
    return driver.name if driver.scope is None else f"{driver.name} of {driver.scope[1]}"


def _values_within(driver: Driver, start: float, end: float) -> np.ndarray:
    if not start < end:
        return driver.values[:0]
    return driver.values[np.searchsorted(driver.ends, start, "right") : np.searchsorted(driver.starts, end)]


def _varied(driver: Driver, start: float, now: float) -> bool:
    if driver.kind == "flag":
        time_on = (np.clip(driver.ends, start, now) - np.clip(driver.starts, start, now))[driver.values > 0].sum()
        return bool(0 < time_on < now - start - 1e-3)
    values = _values_within(driver, start, now)
    return bool(len(values) and values.min() < values.max())
