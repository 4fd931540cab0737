"""Dates that programs write where they have none, such as 9999-12-31."""

from __future__ import annotations

import numpy as np

from surf_hf.reading.times.digit_dates import EVIDENT_EPOCHS, epoch_unit

_DAY = 86_400
_YEAR = 365.25 * _DAY
# The ends of the calendars of SQL Server, Excel, Windows, Unix, NumPy, Oracle and others.
_USUAL = (
    "1000-01-01 1111-11-11 1601-01-01 1677-09-21 1753-01-01 1800-01-01 1899-12-30 1899-12-31 1900-01-01 1901-01-01 "
    "1904-01-01 1969-12-31 1970-01-01 2038-01-19 2079-06-06 2099-01-01 2099-12-31 2100-01-01 2199-12-31 2262-04-11 "
    "1999-12-31 2999-01-01 2999-12-31 3000-01-01 3000-12-31 4000-01-01 4712-12-31"
)
_USUAL_DAYS = np.array(_USUAL.split(), "datetime64[D]").astype(np.int64)
_REAL = np.array(["0002-01-01", "9000-01-01"], "datetime64[s]").astype(np.int64)
_EVERYDAY = np.array(["2000-01-01", "2038-01-01"], "datetime64[s]").astype(np.int64)
_LEAST_DISTANCE = 5 * _YEAR
_NO_EPOCH = (253_402_300_799, 253_402_214_400, -62_135_596_800)  # the years 9999 and 1


def placeholder_dates(wall: np.ndarray) -> np.ndarray | None:
    """Which of these seconds since 1970 stand for no date. A usual placeholder is real if other dates lie near it."""
    if _EVERYDAY[0] <= np.fmin.reduce(wall) and np.fmax.reduce(wall) < _EVERYDAY[1]:
        return None
    found = (wall < _REAL[0]) | (wall >= _REAL[1])
    suspect = np.isin(np.floor(wall / _DAY), _USUAL_DAYS)
    others = np.unique(wall[np.isfinite(wall) & ~suspect & ~found])
    if len(others) > 1:
        distance = np.maximum(others[0] - wall, wall - others[-1])
        found |= suspect & (distance > max(_LEAST_DISTANCE, 5 * np.diff(others).max()))
    return found if found.any() else None


def placeholder_epochs(numbers: np.ndarray) -> np.ndarray | None:
    """Which numbers stand for no date, such as 0, among others that are all Unix times."""
    if epoch_unit(numbers) or np.fmax.reduce(numbers) < EVIDENT_EPOCHS[0]:
        return None
    found = np.isin(numbers, (0, -1, *_NO_EPOCH)) | np.isin(np.floor(numbers / 1000), _NO_EPOCH)
    return found if 0 < found.mean() < 0.5 and epoch_unit(numbers[~found]) else None
