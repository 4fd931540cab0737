"""What moves a log's rate: one model of its hours, weekdays, months, seasons, holidays and drivers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.cycles import CYCLES
from surf_hf.clock.days import SLOTS, Days
from surf_hf.clock.peak_days import peak_days
from surf_hf.clock.terms import CALENDAR_TERMS, HOLIDAY_TERMS, Term, named_holidays

MAX_LOG_FACTOR = 9.0
KEYED_TERMS = {"holiday": named_holidays, "peak": peak_days}


class Effect(NamedTuple):
    term: Term
    weights: np.ndarray
    shift: float  # keeps the product of the factors so far at 1 on average


@dataclass(frozen=True, eq=False)
class RateModel:
    """Factors of about 1, whose product is the rate at a moment over the log's level at that time."""

    tick: float = 0.0  # a day, an hour, a minute or 0
    last_seen: int = 0
    slots: np.ndarray = field(default_factory=lambda: np.ones((7, SLOTS)))  # each weekday's row has a mean of 1
    cycles: Mapping[str, np.ndarray] = field(default_factory=dict)
    effects: Mapping[str, Effect] = field(default_factory=dict)
    keys: Mapping[str, np.ndarray] = field(default_factory=dict)  # of the `KEYED_TERMS`
    base: RateModel | None = None  # the whole log's, if this is a type's or an id's. Its days are multiplied in
    shows_hours: bool = True

    @property
    def is_flat(self) -> bool:
        return not (self.cycles or self.effects or self.varies_within_days) and (self.base is None or self.base.is_flat)

    @property
    def differs_from_base(self) -> bool:
        return bool(self.base is None or self.cycles or self.effects or not np.allclose(self.slots, self.base.slots))

    @property
    def varies_within_days(self) -> bool:
        return self.shows_hours and bool((self.slots != 1).any())

    @property
    def open_share(self) -> float:
        """Of the days in a month that can have events."""
        shares = [1 / factors.max() for name, factors in self.cycles.items() if CYCLES[name].effect != "season"]
        return float(np.prod(shares)) * (1.0 if self.base is None else self.base.open_share)

    def has(self, effect: str) -> bool:
        own = [CYCLES[name].effect for name in self.cycles] + [each.term.effect for each in self.effects.values()]
        return effect in own or (self.base is not None and self.base.has(effect))

    def without(self, *effects: str) -> RateModel:
        """Of the calendar's effects. Drivers stay, whatever their names."""
        return replace(
            self,
            cycles={name: factors for name, factors in self.cycles.items() if CYCLES[name].effect not in effects},
            effects={n: e for n, e in self.effects.items() if n not in CALENDAR_TERMS or e.term.effect not in effects},
            base=self.base and self.base.without(*effects),
            shows_hours=self.shows_hours and "hour" not in effects,
        )

    def days(self, numbers: np.ndarray, calendar: Calendar) -> Days:
        return Days(numbers, calendar, self.last_seen, self.slots)

    def factors(self, numbers: np.ndarray, calendar: Calendar) -> np.ndarray:
        """[days, SLOTS] for consecutive days, or [days, 1] if each day is even."""
        # The days at either end tell whether their neighbours are special.
        factors = self.apart_from_slots(self.days(np.arange(numbers[0] - 1, numbers[-1] + 2), calendar))[1:-1]
        factors = np.repeat(factors, SLOTS // 24, 1) if factors.shape[1] > 1 else factors
        return factors * self.slots[(numbers + 3) % 7] if self.varies_within_days else factors

    def apart_from_slots(self, days: Days) -> np.ndarray:
        """[days, 24], or [days, 1] if nothing else varies within a day."""
        logs = np.zeros((len(days), 1))
        for term, weights, shift in self.effects.values():
            columns = term.columns(days)
            with np.errstate(invalid="ignore"):  # some builds of OpenBLAS raise that flag on finite float32
                logs = (
                    logs
                    + (columns @ weights.astype(np.result_type(columns, np.float32))).reshape(len(days), -1)
                    + shift
                )
        factors = np.exp(logs.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))
        for name, by_class in self.cycles.items():
            factors = factors * by_class[CYCLES[name].classes(days), None]
        if self.base is None:
            return factors
        return factors * self.base.apart_from_slots(self.base.days(days.numbers, days.calendar))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All but the drivers, whose table a later question need not have."""
        sample = Days(np.arange(2))
        arrays = {"tick": np.array(self.tick), "last_seen": np.array(self.last_seen), "slots": self.slots}
        arrays |= {name: self.cycles.get(name, np.ones(cycle.size)) for name, cycle in CYCLES.items()}
        arrays |= {f"{name}_keys": self.keys.get(name, np.zeros(0, np.int64)) for name in KEYED_TERMS}
        for name, term in _saved_terms(arrays).items():
            _, weights, shift = self.effects.get(name) or (term, np.zeros(term.columns(sample).shape[-1]), 0.0)
            arrays[name] = np.r_[weights, shift]
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> RateModel:
        terms = {name: term for name, term in _saved_terms(arrays).items() if arrays[name].any()}
        return cls(
            float(arrays["tick"]),
            int(arrays["last_seen"]),
            arrays["slots"],
            {name: arrays[name] for name in CYCLES if (arrays[name] != 1).any()},
            {name: Effect(term, arrays[name][:-1], arrays[name][-1]) for name, term in terms.items()},
            {name: arrays[f"{name}_keys"] for name in KEYED_TERMS},
        )


def _saved_terms(arrays: Mapping[str, np.ndarray]) -> dict[str, Term]:
    return CALENDAR_TERMS | HOLIDAY_TERMS | {name: make(arrays[f"{name}_keys"]) for name, make in KEYED_TERMS.items()}
