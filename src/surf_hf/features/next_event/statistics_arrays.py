"""Context statistics as named arrays, which is how a fine-tuned checkpoint stores its memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.rate_model import RateModel
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.sequences.streams import Streams

ON_CALENDAR, RHYTHM = "on_calendar/", "rhythm"


def _named(prefix: str, part: Any) -> dict[str, np.ndarray]:
    return {f"{prefix}.{field.name}": np.asarray(getattr(part, field.name)) for field in fields(part)}


def _parts(statistics: ContextStatistics) -> dict[str, Any]:
    return {name: getattr(statistics, name) for name in ("grid", "resolution", "value_bins")}


def to_arrays(statistics: ContextStatistics) -> dict[str, np.ndarray]:
    arrays = {"type_counts": statistics.type_counts, "longest": np.array(statistics.longest)}
    for prefix, part in (_parts(statistics) | statistics.tables).items():
        arrays |= _named(prefix, part)
    if statistics.clock is not None and statistics.on_calendar is not None:
        arrays |= {f"{RHYTHM}.{name}": array for name, array in statistics.clock.model.to_arrays().items()}
        arrays |= {ON_CALENDAR + name: a for name, a in to_arrays(statistics.on_calendar).items()}
    return arrays


def from_arrays(arrays: Mapping[str, np.ndarray], checkpoint: Format) -> ContextStatistics:
    """Parts that are missing are empty."""

    def filled(prefix: str, empty: Any) -> Any:
        return type(empty)(*(arrays.get(name, array) for name, array in _named(prefix, empty).items()))

    empty = ContextStatistics.of(Streams.empty(), len(arrays["type_counts"]))
    statistics = ContextStatistics(
        tables={name: filled(name, table) for name, table in empty.tables.items()},
        type_counts=arrays["type_counts"],
        longest=float(arrays["longest"]),
        **{name: filled(name, part) for name, part in _parts(empty).items()},
    )
    if not (second := {n.removeprefix(ON_CALENDAR): a for n, a in arrays.items() if n.startswith(ON_CALENDAR)}):
        return statistics
    rhythm = {name.removeprefix(f"{RHYTHM}."): array for name, array in arrays.items() if name.startswith(RHYTHM)}
    clock = CalendarClock(checkpoint.choose(RateModel).from_arrays(rhythm), Calendar(format=checkpoint))
    return replace(statistics, clock=clock, on_calendar=from_arrays(second, checkpoint))
