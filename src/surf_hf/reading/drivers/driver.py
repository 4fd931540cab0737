"""One column of a table of drivers, as stretches of time over which it holds a value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Driver:
    """Times are seconds on the wall clock of the log's zone. Where no stretch holds, the driver has its usual value."""

    name: str
    kind: Literal["number", "flag", "category"]
    starts: np.ndarray  # sorted; the stretches [start, end) do not overlap
    ends: np.ndarray
    values: np.ndarray  # float64 and finite: a number, 0 or 1 for a flag, or a place in `labels`
    labels: tuple[str, ...] = ()  # of a category
    scope: tuple[Literal["type", "id"], str] | None = None  # the one type or id that it moves, by its label
