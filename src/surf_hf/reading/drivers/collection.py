"""A whole table of drivers: how later rows change it, and whether it suits a question."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading.drivers.driver import DAY, FAR_FUTURE, FAR_PAST, NO_RANGES, Driver, union
from surf_hf.reading.drivers.keys import KeyedDriver
from surf_hf.reading.drivers.times import time_text
from surf_hf.reading.report import ReadingWarning, listed, warn_user

MOST_NAMED = 8
RANGE_MARGIN = 0.15  # of a number's past range, by which a coming value may pass it unremarked
_HELD = "held at the last value, since changes have been rare"
_AVERAGED = "averaged over what is usual at such times"


class DriverWarning(ReadingWarning):
    """A table of drivers was read, but some of it cannot be used, or may not mean what the user thinks."""


class UnknownDriverWarning(DriverWarning):
    """The table does not give a driver for all of the horizon, so it was held at its last value or averaged."""


class DriverRangeWarning(DriverWarning):
    """A coming value of a driver is unlike any in the past."""


@dataclass(frozen=True, eq=False)
class Drivers:
    """Times are seconds on the wall clock of the log's zone."""

    columns: tuple[Driver, ...]  # with the summaries of those that are `keyed`
    covered: np.ndarray = field(default_factory=lambda: NO_RANGES)  # by any row; sorted, apart: [start, end)
    is_regular: bool = False
    keyed: tuple[KeyedDriver, ...] = ()
    last_stamps: np.ndarray = field(default_factory=lambda: np.zeros(0))  # a regular table's last times, as written
    percentages: tuple[str, ...] = ()  # the drivers that were written like "15%"
    strangers: str = ""  # a sentence about keys that match no series

    @classmethod
    def of(cls, drivers: Sequence[Driver | KeyedDriver], **fields: Any) -> Drivers:
        columns = [each for one in drivers for each in ([one] if isinstance(one, Driver) else one.summaries)]
        return cls(tuple(columns), keyed=tuple(each for each in drivers if isinstance(each, KeyedDriver)), **fields)

    @property
    def by_name(self) -> dict[str, Driver | KeyedDriver]:
        return {driver.name: driver for driver in self.columns} | {driver.name: driver for driver in self.keyed}

    def with_coming(self, other: Drivers, now: float) -> Drivers:
        """Returns these drivers until `now`, and from then on `other`. A driver that it lacks stays as it is.

        The rest of today is replaced only if `other` speaks of today.
        """
        tomorrow = np.ceil(now / DAY) * DAY
        speaks_of_today = ((other.covered[:, 0] < tomorrow) & (other.covered[:, 1] > now - now % DAY)).any()
        return self._overlaid(other, now if speaks_of_today else tomorrow)

    def updated(self, newer: Drivers) -> Drivers:
        """Returns these drivers with the newer rows added. Those win wherever both have a row."""
        stamps = np.union1d(self.last_stamps, newer.last_stamps)[-len(self.last_stamps) :]
        return replace(self._overlaid(newer, None), last_stamps=stamps[: len(self.last_stamps)])

    def _overlaid(self, other: Drivers, since: float | None) -> Drivers:
        drivers = self.by_name
        for name, new in other.by_name.items():
            if (own := drivers.get(name)) is None:
                raise InputError(
                    f"`drivers` has {name!r}, but only the effects of {listed(list(drivers), MOST_NAMED)} were "
                    "learned. To add a driver, prepare the log again with its past and coming rows."
                )
            rows = self._in_own_terms(_rows(new), other)
            if isinstance(own, KeyedDriver):
                drivers[name] = own.overlaid(rows if isinstance(new, Driver) else replace(new, rows=rows), since)
            elif isinstance(new, KeyedDriver):
                keys = listed([key.name for key in new.keys])
                raise InputError(
                    f"`drivers` gives {name!r} by {keys}, but it was learned for the whole log. "
                    "To set it for some series, prepare the log with drivers that have that column too."
                )
            elif since is not None:
                drivers[name] = own.overlaid(rows, np.array([[since, FAR_FUTURE]]))
            else:
                known = own.known if own.known is None or not len(own.known) else other.covered
                drivers[name] = own.overlaid(replace(rows, known=known), other.covered)
        covered = union(*np.r_[self.covered, other.covered].T)
        fields = {"last_stamps": self.last_stamps, "percentages": self.percentages, "is_regular": self.is_regular}
        return self.of(list(drivers.values()), covered=covered, strangers=other.strangers or self.strangers, **fields)

    def _in_own_terms(self, rows: Driver, other: Drivers) -> Driver:
        name, own = rows.name, next(driver for driver in self.columns if driver.name == rows.name)
        if (own.kind == "category") != (rows.kind == "category"):
            was, now = ("labels", "numbers") if own.kind == "category" else ("numbers", "labels")
            raise InputError(f"In `drivers`, {name!r} has {now}, but it had {was} when its effect was learned.")
        is_percent, plain = name in self.percentages, own.values if name in other.percentages else rows.values
        if is_percent == (name in other.percentages) or not 0 < np.abs(plain).max(initial=0) <= 1:
            return rows
        problem = f"`drivers` gives {name!r} like '15%' in one table and like 0.15 in the other."
        warn_user(f"{problem} They are read as the same. Write them all one way.", DriverRangeWarning)
        return replace(rows, values=rows.values * (100 if is_percent else 0.01))

    def check_keys(self) -> None:
        """Refuses rows whose key matches no series, for a question that is split by keys."""
        if self.strangers:
            raise InputError(
                f"`drivers` has rows that match no series: {self.strangers} Mend those keys, or leave the rows out."
            )

    def review(self, start: float, now: float, end: float) -> None:
        """Warns of what the table cannot say, for a log that begins at `start` and a forecast from `now` to `end`."""
        starts, ends = self.covered.T
        if not ((starts < now) & (ends > start)).any():
            rows = f" Its rows run from {time_text(starts[0])} to {time_text(ends[-1])}." if len(starts) else ""
            raise InputError(
                f"`drivers` has no row in the log's span, {time_text(start)} to {time_text(now)}.{rows} "
                "It must cover the past too, as that is where the effects are learned."
            )
        drivers = self.by_name
        if steady := [name for name, driver in drivers.items() if not _varied(driver, start, now)]:
            remark = f"In `drivers`, {listed(steady, MOST_NAMED)} never varied before {time_text(now)}"
            warn_user(f"{remark}, so no effect can be learned.", DriverWarning)
        varied = [driver for name, driver in drivers.items() if name not in steady and now < end]
        for remark in filter(None, (_novelty(driver, start, now, end) for driver in varied)):
            warn_user(remark, DriverRangeWarning)
        if remark := _unknowns(varied, now, end):
            warn_user(remark, UnknownDriverWarning)


def _rows(driver: Driver | KeyedDriver) -> Driver:
    return driver if isinstance(driver, Driver) else driver.rows


def _values_within(driver: Driver | KeyedDriver, start: float, end: float) -> np.ndarray:
    return driver.between(start, end).values if isinstance(driver, Driver) else driver.values_within(start, end)


def _varied(driver: Driver | KeyedDriver, start: float, now: float) -> bool:
    values, rows = _values_within(driver, start, now), _rows(driver)
    if len(values) and values.min() < values.max():
        return True
    if (not values.any() and rows.kind != "category") or (rows.known is not None and not len(rows.known)):
        return False
    past = rows.between(start, now)  # a list varies by having gaps
    return isinstance(driver, KeyedDriver) or bool(0 < (past.ends - past.starts).sum() < now - start - 1e-3)


def _novelty(driver: Driver | KeyedDriver, start: float, now: float, end: float) -> str | None:
    past, coming = _values_within(driver, start, now), _values_within(driver, now, end)
    if (rows := _rows(driver)).kind == "category":
        new = listed([rows.labels[int(code)] for code in np.setdiff1d(coming, past)], MOST_NAMED)
        return new and f"In `drivers`, {rows.name!r} was never {new} in the past, so that has no effect."
    if rows.kind == "flag" or not len(past) or not len(coming):
        return None
    excess = np.maximum(past.min() - coming, coming - past.max())
    if excess.max() <= RANGE_MARGIN * np.ptp(past):
        return None
    value = coming[excess.argmax()]
    is_mixed = any(past.min() <= value * scale <= past.max() for scale in (100, 0.01))
    advice = " If one is a percentage, like 15%, and the other a fraction, like 0.15, write them all one way."
    return (
        f"In `drivers`, {rows.name!r} will be {value:,.6g}, but in the past it was only between {past.min():,.6g} and "
        f"{past.max():,.6g}. Its effect is carried only a little beyond that range.{advice if is_mixed else ''}"
    )


def _unknowns(drivers: list[Driver | KeyedDriver], now: float, end: float) -> str:
    """Says what is done about the drivers that are unknown at some time of the horizon, if any are."""
    firsts = {driver: first for driver in drivers if (first := _first_unknown(driver, now)) < end}
    if not firsts:
        return ""
    outcomes: dict[str, list[str]] = {_HELD: [], _AVERAGED: []}
    for one in firsts:
        is_held = one.between(FAR_PAST, now).holds_for_long if isinstance(one, Driver) else one.holds_for_long(now)
        outcomes[_HELD if is_held else _AVERAGED].append(one.name)
    text = f"`drivers` has no row for {time_text(min(firsts.values()))}, which is within the horizon."
    for outcome, names in outcomes.items():
        text += f" {listed(names, MOST_NAMED)} {'is' if len(names) == 1 else 'are'} {outcome}." if names else ""
    return f"{text} Add the coming rows if you know them."


def _first_unknown(driver: Driver | KeyedDriver, now: float) -> float:
    """The first time from `now` on at which the driver is unknown, for any series that has it."""
    if (rows := _rows(driver)).known is None:
        return np.inf
    spoken = union(np.r_[rows.starts, rows.known[:, 0]], np.r_[rows.ends, rows.known[:, 1]])
    starts, ends = KeyedDriver.unshifted(spoken).T
    holding = (starts <= now) & (now < ends)
    is_whole = holding.sum() == len(np.unique(KeyedDriver.group_at(spoken[:, 0])))
    return float(ends[holding].min()) if is_whole and holding.any() else now
