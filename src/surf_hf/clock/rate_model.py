"""What moves a log's rate: one model of its hours, weekdays, months, seasons, holidays and drivers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import SLOTS, Days
from surf_hf.clock.driver_terms import MAX_LAG, DriverCoding
from surf_hf.clock.terms import (
    CALENDAR_TERMS,
    CYCLES,
    HOLIDAY_TERMS,
    Term,
    named_holidays,
    neighbours,
    peak_days,
    peaks_on_any_weekday,
)
from surf_hf.errors import InputError

MAX_LOG_FACTOR = 9.0
NO_KEYS = np.zeros(0, np.int64)
# Checkpoints have an array for each older term. These were added later, and are saved only where they are used.
ADDED_TERMS, ADDED = ("year_end", "peak_any_weekday"), "added_"


@dataclass(frozen=True, eq=False)
class RateModel:
    """Factors of about 1, whose product is the rate at a moment over the log's level at that time."""

    tick: float = 0.0  # a day, an hour, a minute or 0
    last_seen: int = 0  # the last day that it was fitted to
    slots: np.ndarray = field(default_factory=lambda: np.ones((7, SLOTS)))  # each weekday's row has a mean of 1
    cycles: Mapping[str, np.ndarray] = field(default_factory=dict)
    # Each term's weights, and then a shift that keeps the product of the factors so far at 1 on average.
    effects: Mapping[str, np.ndarray] = field(default_factory=dict)
    keys: Mapping[str, np.ndarray] = field(default_factory=dict)  # what `terms_for` needs
    codings: Mapping[str, DriverCoding] = field(default_factory=dict)  # by the prefix of their terms' names
    # The most that the log factor may be: with the drivers, and then without them on each kind of day in `day_kinds`.
    ceilings: np.ndarray | None = None
    base: RateModel | None = None  # the whole log's, if this is a type's or an id's. Its days are multiplied in
    hidden: tuple[str, ...] = ()  # the calendar's effects that are left out

    @cached_property
    def terms(self) -> dict[str, Term]:
        return terms_for(self.keys, self.codings)

    @property
    def is_flat(self) -> bool:
        return not (self._has_daily_factors or self.varies_within_days) and (self.base is None or self.base.is_flat)

    @property
    def differs_from_base(self) -> bool:
        base = self.base
        return base is None or self._has_daily_factors or bool(base.hidden) or not np.allclose(self.slots, base.slots)

    @property
    def _has_daily_factors(self) -> bool:
        return bool(self._shown_cycles or self._shown_effects or any(each.closed for each in self.codings.values()))

    @property
    def _shown_cycles(self) -> dict[str, np.ndarray]:
        return {name: factors for name, factors in self.cycles.items() if CYCLES[name].effect not in self.hidden}

    @property
    def _shown_effects(self) -> list[str]:
        return [n for n in self.effects if n not in CALENDAR_TERMS or CALENDAR_TERMS[n].effect not in self.hidden]

    @property
    def varies_within_days(self) -> bool:
        return "hour" not in self.hidden and bool((self.slots != 1).any())

    @property
    def open_share(self) -> float:
        """The share of a month's days that can have events."""
        shares = [1 / factors.max() for name, factors in self._shown_cycles.items() if CYCLES[name].effect != "season"]
        return float(np.prod(shares)) * (1.0 if self.base is None else self.base.open_share)

    def has(self, effect: str) -> bool:
        own = [CYCLES[name].effect for name in self._shown_cycles] + [self.terms[n].effect for n in self._shown_effects]
        return effect in own or (self.base is not None and self.base.has(effect))

    def without(self, *effects: str) -> RateModel:
        """Returns the model without these effects of the calendar. Drivers stay, whatever their names."""
        return replace(self, hidden=(*self.hidden, *effects), base=self.base and self.base.without(*effects))

    def days(self, numbers: np.ndarray, calendar: Calendar) -> Days:
        return Days(numbers, calendar, self.last_seen, self.slots)

    def factors(self, numbers: np.ndarray, calendar: Calendar) -> np.ndarray:
        """Returns the factors of some consecutive days: `[days, SLOTS]`, or `[days, 1]` if each day is even."""
        # A day depends on the drivers and holidays of the days around it.
        wider = np.arange(numbers[0] - MAX_LAG, numbers[-1] + 2)
        factors = self.apart_from_slots(self.days(wider, calendar))[MAX_LAG:-1]
        factors = np.repeat(factors, SLOTS // 24, 1) if factors.shape[1] > 1 else factors
        return factors * self.slots[(numbers + 3) % 7] if self.varies_within_days else factors

    def apart_from_slots(self, days: Days) -> np.ndarray:
        """Returns the factors apart from the time of day: `[days, 24]`, or `[days, 1]` if no other varies by hour."""
        parts = {name: self.log_factors([name], days) for name in self.effects}
        logs = sum((parts[name] for name in self._shown_effects), np.zeros((len(days), 1)))
        if self.ceilings is not None:
            # Factors that were never seen together do not multiply freely.
            dated, driven = (
                sum((part.mean(1) for name, part in parts.items() if is_driver(name) == side), np.zeros(len(days)))
                for side in (False, True)
            )
            allowed = np.minimum(dated, np.where(self.day_kinds(days), self.ceilings[1:], -np.inf).max(1))
            logs = logs + (np.minimum(allowed + driven, self.ceilings[0]) - dated - driven)[:, None]
        factors = np.exp(logs.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))
        for coding in self.codings.values():
            if any(coding.corrections):
                corrections = np.where(days.numbers > self.last_seen, coding.corrections[1], coding.corrections[0])
                factors = factors * np.exp(corrections[:, None] * coding.cells(days).is_unknown)
            if coding.closed:
                factors = factors * coding.open_shares(days)
        for name, by_class in self._shown_cycles.items():
            factors = factors * by_class[CYCLES[name].classes(days), None]
        if self.base is None:
            return factors
        return factors * self.base.apart_from_slots(self.base.days(days.numbers, days.calendar))

    def log_factors(self, names: Iterable[str], days: Days) -> np.ndarray:
        """Returns the sum of the named effects, `[days, 1 or 24]`."""
        logs = np.zeros((len(days), 1))
        for name in names:
            # Unlike a matrix product, this rounds each day alike however many days are asked for.
            part = np.einsum("...w,w->...", self.terms[name].columns(days), self.effects[name][:-1], dtype=np.float64)
            logs = logs + part.reshape(len(days), -1) + self.effects[name][-1]
        return logs

    def day_kinds(self, days: Days) -> np.ndarray:
        """Returns `[days, 2 + peaks]`: each day is an ordinary one, and may be at or beside a holiday, or a peak."""
        at_holiday = days.is_holiday | neighbours(days.is_holiday * 1.0).any(1)
        peaks = self.terms["peak"].columns(days) if "peak" in self.effects else np.zeros((len(days), 0), bool)
        return np.c_[np.ones(len(days), bool), at_holiday, peaks]

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Returns what a checkpoint keeps: all but the drivers, whose table a later question need not have."""
        sample = Days(np.arange(2))
        arrays = {"tick": np.array(self.tick), "last_seen": np.array(self.last_seen), "slots": self.slots}
        arrays |= {name: self.cycles.get(name, np.ones(cycle.size)) for name, cycle in CYCLES.items()}
        arrays |= {f"{name}_keys": self.keys.get(name, NO_KEYS) for name in ("holiday", "peak")}
        for name, term in terms_for(self.keys, {}).items():
            if name not in ADDED_TERMS:
                arrays[name] = self.effects.get(name, np.zeros(term.columns(sample).shape[-1] + 1))
        added = {name: self.effects.get(name) for name in ADDED_TERMS}
        added |= {"week": self.keys.get("week"), "ceilings": self.ceilings}
        return arrays | {ADDED + name: array for name, array in added.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> RateModel:
        sizes = dict.fromkeys(ADDED_TERMS, 2) | {"week": 7, "ceilings": 3 + len(arrays["peak_keys"])}
        for name in (name for name in arrays if name.startswith(ADDED)):
            if arrays[name].shape != (sizes.get(name.removeprefix(ADDED)),) or not np.isfinite(arrays[name]).all():
                raise InputError(f"The checkpoint's calendar is damaged: its array {name} is not as it was saved.")
        arrays = {name.removeprefix(ADDED): array for name, array in arrays.items()}
        keys = {name: arrays[f"{name}_keys"] for name in ("holiday", "peak")}
        keys |= {"week": arrays["week"]} if "week" in arrays else {}
        return cls(
            float(arrays["tick"]),
            int(arrays["last_seen"]),
            arrays["slots"],
            {name: arrays[name] for name in CYCLES if (arrays[name] != 1).any()},
            {name: arrays[name] for name in terms_for(keys, {}) if name in arrays and arrays[name].any()},
            keys,
            ceilings=arrays.get("ceilings"),
        )


@dataclass(frozen=True, eq=False)
class MixedRate(RateModel):
    """The whole log's model where drivers move only some of its parts: their rates, by their shares of the events."""

    parts: tuple[tuple[float, RateModel], ...] = ()

    @property
    def is_flat(self) -> bool:
        return all(model.is_flat for _, model in self.parts)

    def has(self, effect: str) -> bool:
        return any(model.has(effect) for _, model in self.parts)

    def without(self, *effects: str) -> RateModel:
        return replace(self, parts=tuple((share, model.without(*effects)) for share, model in self.parts))

    def factors(self, numbers: np.ndarray, calendar: Calendar) -> np.ndarray:
        return sum((share * model.factors(numbers, calendar) for share, model in self.parts), np.zeros((1, 1)))


def terms_for(keys: Mapping[str, np.ndarray], codings: Mapping[str, DriverCoding]) -> dict[str, Term]:
    """Returns every term by its name. `keys` has those of the "holiday" and "peak" days, and the "week" of logs."""
    peaks = keys.get("peak", NO_KEYS)
    return {
        **CALENDAR_TERMS,
        **HOLIDAY_TERMS,
        "holiday": named_holidays(keys.get("holiday", NO_KEYS)),
        "peak": peak_days(peaks),
        "peak_any_weekday": peaks_on_any_weekday(peaks, keys.get("week", np.zeros(7))),
        **{f"{prefix} {name}": term for prefix, coding in codings.items() for name, term in coding.terms().items()},
    }


def is_driver(term_name: str) -> bool:
    return term_name.startswith("driver ")
