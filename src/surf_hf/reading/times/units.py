"""Units of time, and durations such as "7d"."""

from __future__ import annotations

import re
from fractions import Fraction

import numpy as np

from surf_hf.errors import InputError

_UNITS = {
    "ns nanosecond nanoseconds": Fraction(1, 10**9),
    "us µs μs microsecond microseconds": Fraction(1, 10**6),
    "ms millisecond milliseconds": Fraction(1, 10**3),
    "s sec secs second seconds": Fraction(1),
    "m min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(86_400),
    "w wk week weeks": Fraction(604_800),
}
_SECONDS = {name: seconds for names, seconds in _UNITS.items() for name in names.split()}
_TERM = r"(\d+(?:\.\d*)?|\.\d+)\s*([^\W\d]+)[\s,]*"


def seconds_per(unit: str) -> Fraction:
    # To pandas "M" is a month, so it must not pass for a minute.
    if unit == "M" or str(unit).lower() not in _SECONDS:
        raise InputError(
            f"{unit!r} is not a unit of time. Use ns, us, ms, s, min, h, d or w; months and years vary in length."
        )
    return _SECONDS[unit.lower()]


def to_seconds(numbers: np.ndarray, unit: str) -> np.ndarray:
    # Dividing by 1000 rounds correctly, where multiplying by 0.001 does not.
    length = seconds_per(unit)
    return numbers * length.numerator / length.denominator


def duration_seconds(text: str) -> float:
    if not re.fullmatch(f"(?:{_TERM})+", text.strip()):
        raise InputError(f"{text!r} is not a duration. Write it like '90min', '36h', '7d' or '2w'.")
    return float(sum(Fraction(amount) * seconds_per(unit) for amount, unit in re.findall(_TERM, text)))
