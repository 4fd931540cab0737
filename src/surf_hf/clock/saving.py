"""Fitted models and read drivers as JSON and arrays, and back. Nothing is pickled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.driver_terms import DriverCoding
from surf_hf.clock.holidays import Holidays
from surf_hf.clock.options import CalendarOptions, ClosedTimes
from surf_hf.clock.rate_model import MixedRate, RateModel
from surf_hf.clock.series_rates import KeyedCoding, SeriesModel
from surf_hf.reading.drivers import Driver, Drivers
from surf_hf.reading.drivers.keys import Key, KeyedDriver
from surf_hf.sequences.spans import Spans

# The names of these classes and of their fields are part of the format of a saved forecaster.
CLASSES = (
    *(Calendar, CalendarOptions, ClosedTimes, Format, Holidays),
    *(Driver, Drivers, Key, KeyedDriver),
    *(DriverCoding, KeyedCoding, MixedRate, RateModel, SeriesModel, Spans),
)


def pack(whole: Any, classes: Iterable[type] = ()) -> tuple[Any, dict[str, np.ndarray]]:
    """Returns what JSON can hold of an object, and its arrays by name.

    Args:
        whole: Any nest of plain values, arrays, lists, tuples, dicts and dataclasses.
        classes: The dataclasses that may occur, beside the clock's own.
    """
    allowed, arrays = {*CLASSES, *classes}, dict[str, np.ndarray]()
    seen: dict[int, tuple[int, Any]] = {}  # many models share one base, which is stored once

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := str(len(arrays))] = np.array(value, order="C")
            return {"array": name}
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, str | int | float | None):
            return value
        if type(value) in allowed:
            if id(value) in seen:
                return {"same": seen[id(value)][0]}
            number, _ = seen[id(value)] = len(seen), value
            own = {each.name: packed(getattr(value, each.name)) for each in fields(value) if each.init}
            return {"class": type(value).__name__, "number": number, "fields": own}
        if isinstance(value, Mapping):
            return {"dict": [[packed(key), packed(item)] for key, item in value.items()]}
        if type(value) in (list, tuple):
            items = [packed(item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        raise TypeError(f"A {type(value).__name__} cannot be saved.")

    return packed(whole), arrays


def unpack(whole: Any, arrays: Mapping[str, np.ndarray], classes: Iterable[type] = ()) -> Any:
    """The inverse of `pack`. What it did not write gives a KeyError, a TypeError or a ValueError."""
    allowed, seen = {each.__name__: each for each in (*CLASSES, *classes)}, dict[int, Any]()

    def unpacked(value: Any) -> Any:
        match value:
            case {"array": name}:
                return arrays[name]
            case {"float": text}:
                return float(text)
            case {"same": number}:
                return seen[number]
            case {"class": name, "number": number, "fields": dict(own)}:
                seen[number] = allowed[name](**{field: unpacked(item) for field, item in own.items()})
                return seen[number]
            case {"dict": pairs}:
                return {unpacked(key): unpacked(item) for key, item in pairs}
            case {"tuple": items}:
                return tuple(map(unpacked, items))
            case dict():
                raise ValueError(f"{list(value)} is nothing that was saved.")
        return list(map(unpacked, value)) if isinstance(value, list) else value

    return unpacked(whole)
