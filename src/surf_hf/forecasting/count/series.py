"""A log's rows as series of spans, one for each combination of keys, and the totals of those series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.local_time import DAY, from_local, to_local
from surf_hf.errors import InputError
from surf_hf.features.count.past_counts import FULL, Exposures, TableCounts, exposures_of
from surf_hf.formatting import counted
from surf_hf.reading import EventLog, ReadingWarning, TimeAxis
from surf_hf.sequences.spans import Holes, Spans, filled, membership, running_sums

MAX_SERIES, MAX_CELLS = 1_000_000, 1_500_000_000
SERIES_AT_ONCE = 512
RECENT_PERIODS = 56  # whose level is a series' weight in a total's clock
LAUNCH_STRETCHES, MIN_LAUNCHES = 5, 3
NUM_NAMED = 3  # holes in a warning


class MissingRowsWarning(ReadingWarning):
    """A table lacks rows that a busy series would have had, and `missing` does not say what they stand for."""


@dataclass(frozen=True, eq=False)
class Keys:
    """The distinct combinations of some key columns, in the order of their values."""

    log: EventLog  # whose `keys` are those columns
    codes: np.ndarray  # [series, keys] -1 where a key is blank, or is summed over

    @classmethod
    def of(cls, log: EventLog, names: Sequence[str], kept: np.ndarray | slice) -> tuple[Keys, np.ndarray]:
        """Returns the keys of the `kept` rows, and each one's series. The rows of guests follow the others."""
        log = log.with_keys(names)
        codes = [all_rows(log, lambda events, name=name: events.keys[name].codes)[kept] for name in names]
        return cls._distinct(log, codes, len(all_rows(log, lambda events: events.times)[kept]))

    @classmethod
    def none(cls, log: EventLog) -> Keys:
        return cls(replace(log, keys={}), np.zeros((1, 0), np.int64))

    @classmethod
    def of_numbers(cls, log: EventLog, kind: str, numbers: np.ndarray) -> Keys:
        """Returns the keys of some types or ids, in this order."""
        log = log.with_keys([kind])
        codes = np.full(max(len(log), len(log.labels)), -1)
        if kind == "id":
            codes[log.owners] = log.keys[kind].codes
        else:
            codes[all_rows(log, lambda rows: rows.codes)] = all_rows(log, lambda rows: rows.keys[kind].codes)
        return cls(log, codes[numbers, None])

    def series_of(self, places: np.ndarray) -> np.ndarray:
        """Returns the series of these rows of the log, or -1."""
        rows = [all_rows(self.log, lambda rows, name=name: rows.keys[name].codes)[places] for name in self.log.keys]
        return self.find(np.transpose(rows))

    def find(self, codes: np.ndarray) -> np.ndarray:
        """Returns the series that has each of these `[any, keys]` codes, or -1."""
        if not codes.shape[1]:
            return np.zeros(len(codes), np.intp)
        return pd.MultiIndex.from_arrays(list(self.codes.T)).get_indexer(pd.MultiIndex.from_arrays(list(codes.T)))

    @classmethod
    def _distinct(cls, log: EventLog, codes: Sequence[np.ndarray], size: int) -> tuple[Keys, np.ndarray]:
        series = np.zeros(size, np.int64)
        for column, key in zip(codes, log.keys.values(), strict=True):
            labels = key.categories.astype(str) if key.categories.dtype == object else key.categories
            ranks = np.r_[labels.argsort().argsort(), len(labels)]
            series = pd.factorize(series * len(ranks) + ranks[column], sort=True)[0]
        number = int(series.max(initial=0)) + 1
        if number > MAX_SERIES:
            raise InputError(
                f"{' and '.join(map(repr, log.keys))} make {number:,} series, above the limit of {MAX_SERIES:,}. "
                "Use fewer keys in `by`, or forecast a part of the table at a time."
            )
        found = np.zeros((number, len(codes)), np.int64)
        for place, column in enumerate(codes):
            found[series, place] = column
        return cls(log, found), series

    def only(self, names: Sequence[str]) -> tuple[Keys, np.ndarray]:
        """Returns the keys of the totals over all other columns, and the total that each series is in."""
        codes = np.where([name in names for name in self.log.keys], self.codes, -1)
        return self._distinct(self.log, list(codes.T), len(codes))

    def frame(self) -> pd.DataFrame:
        columns = {
            name: self.log.key_values(name, codes) for name, codes in zip(self.log.keys, self.codes.T, strict=True)
        }
        return pd.DataFrame(columns, index=range(len(self.codes)))


def all_rows(log: EventLog, column: Any) -> np.ndarray:
    return column(log) if log.guests is None else np.r_[column(log), column(log.guests)]


@dataclass(frozen=True, eq=False)
class LaunchCurve:
    """How the level of a new series rises or fades with its age, as those of a table did on average."""

    rows: np.ndarray  # the series that were launched within the table
    starts: np.ndarray  # when
    ages: np.ndarray
    logs: np.ndarray  # of the level at those ages, over that of a grown series

    @classmethod
    def of(cls, spans: Spans, *, is_dated: bool) -> LaunchCurve | None:
        """Returns None unless several launches agree.

        Ages are cut into stretches that double in length. The step from each to the next is the mean of the series
        that have lived through both, as far as it stands out from their scatter.
        """
        is_known, firsts = ~np.isnan(spans.amounts), (spans.amounts > 0).argmax(1)
        rows = np.flatnonzero((firsts > 0) & (firsts == is_known.argmax(1)))
        if len(rows) <= MIN_LAUNCHES:
            return None
        week = max(round(7 * DAY / spans.step), 1) if is_dated else 1
        ages, end = week * (2 ** np.arange(LAUNCH_STRETCHES + 1) - 1), len(spans.edges) - 1
        places = firsts[rows, None] + ages
        counts, lengths = (
            np.diff(np.take_along_axis(running_sums(part), places.clip(max=end), 1))
            for part in (np.nan_to_num(spans.amounts[rows]), is_known[rows] * np.diff(spans.edges))
        )
        is_seen = (
            (places[:, 2:] <= end) & (lengths[:, 1:] * lengths[:, :-1] > 0) & (counts[:, 1:] + counts[:, :-1] >= 10)
        )
        steps, sizes = np.diff(np.log((counts + 0.5) / (lengths + 1e-9))) * is_seen, is_seen.sum(0)
        means = steps.sum(0) / np.maximum(sizes, 1)
        errors = (((steps - means) * is_seen) ** 2).sum(0) / np.maximum(sizes * (sizes - 1), 1) + 1e-4
        means *= np.maximum(1 - 4 * errors / (means**2 + 1e-12), 0) * (sizes >= MIN_LAUNCHES)
        logs, middles = -np.r_[means[::-1].cumsum()[::-1], 0].clip(-3, 3), spans.step * (ages[1:] + ages[:-1]) / 2
        return cls(rows, spans.edges[firsts[rows]], middles, logs) if means.any() else None

    def factors(self, edges: np.ndarray) -> np.ndarray:
        """Returns `[rows, periods]`. The first step's slope is carried back to half of the first age."""
        ages = np.maximum((edges[1:] + edges[:-1]) / 2 - self.starts[:, None], 1e-9)
        logs = np.r_[1.5 * self.logs[0] - 0.5 * self.logs[1], self.logs]
        return np.exp(np.interp(np.log(ages), np.log(np.r_[self.ages[0] / 2, self.ages]), logs))


@dataclass(frozen=True, eq=False)
class Series:
    """Series with all that is needed to forecast them."""

    keys: Keys
    spans: Spans
    has_stopped: np.ndarray
    warning: str | None = None  # about what absent rows were taken for
    has_calendar: bool = False
    has_drivers: bool = False
    exposures: Exposures = field(default=exposures_of(None, 0.0))

    @classmethod
    def of(
        cls, log: EventLog, by: Sequence[str], periods: Spans, calendar: Calendar | None, missing: str | None
    ) -> Series:
        """Returns the log's counts in these periods. A table's absent rows are judged for each of its own series."""
        times, size = to_local(all_rows(log, lambda rows: rows.times), log.axis.timezone), len(periods.edges) - 1
        places = np.searchsorted(periods.edges, times, "right")
        is_kept = (places > 0) & (places <= size)
        kept = slice(None) if is_kept.all() else is_kept
        places, counts = places[kept] - 1, None if log.counts is None else all_rows(log, lambda rows: rows.counts)[kept]
        own = [name for name, many in (("id", len(log) > 1), ("type", len(log.labels) > 1)) if many and name not in by]
        own = [name for name in own if getattr(log.reading, f"{name}_column") not in by and counts is not None]
        keys, series = Keys.of(log, [*by, *own], kept)
        if own and not _has_one_row_a_cell(series * size + places, len(keys.codes) * size):
            (keys, series), own = Keys.of(log, by, kept), []
        shape, cells = (len(keys.codes), size), series * size + places
        if shape[0] * size > MAX_CELLS:
            raise InputError(
                f"{shape[0]:,} series with {size:,} past periods each are too many to hold at once. "
                "Leave out the oldest rows, or forecast a part of the table at a time."
            )
        rows = np.bincount(cells, minlength=shape[0] * size).reshape(shape)
        found = cls(keys, replace(periods, amounts=rows * 1.0), np.zeros(shape[0], bool))
        if counts is not None:
            found = found._with_counts(cells, counts, rows, calendar, missing)
        found = replace(found, spans=found.spans.from_launches())
        return found.merged(by) if own else found

    def _with_counts(
        self, cells: np.ndarray, counts: np.ndarray, rows: np.ndarray, calendar: Calendar | None, missing: str | None
    ) -> Series:
        is_blank, axis, periods = np.isnan(counts), self.keys.log.axis, self.spans
        amounts = np.asarray(np.bincount(cells, np.where(is_blank, 0, counts), rows.size), float).reshape(rows.shape)
        if is_blank.any():  # a period with some of its rows blank is scaled up from the others
            shares = 1 - np.bincount(cells[is_blank], minlength=rows.size).reshape(rows.shape) / np.maximum(rows, 1)
            amounts /= np.where(shares > 0.5, shares, np.nan)
        found, is_absent = replace(self, spans=replace(periods, amounts=amounts)), rows == 0
        if missing == "unknown":
            amounts[is_absent] = np.nan
        if missing is not None or not is_absent.any():
            return found
        holes = filled(periods, amounts, is_absent, _days_off(periods, calendar, axis) if axis.is_datetime else None)
        has_stopped = np.isin(np.arange(len(amounts)), holes.series[holes.has_stopped])
        return replace(found, has_stopped=has_stopped, warning=_holes_text(holes, self.keys, periods.edges))

    def __len__(self) -> int:
        return len(self.spans)

    @cached_property
    def units(self) -> np.ndarray:
        return self.spans.units()

    @cached_property
    def is_whole(self) -> bool:
        counts = self.keys.log.counts  # as they were read, since a total may have been scaled up
        return counts is None or not (np.abs(counts - counts.round()) > 1e-9).any()

    @cached_property
    def launches(self) -> LaunchCurve | None:
        return LaunchCurve.of(self.spans.in_units(self.units), is_dated=self.keys.log.axis.is_datetime)

    def for_the_clock(self) -> Spans:
        """Returns the amounts in their units, and without the rise after a launch, which would pass for a season."""
        spans = self.spans.in_units(self.units)
        if self.launches is not None:
            spans.amounts[self.launches.rows] /= self.launches.factors(spans.edges)
        return spans

    def on_clock(self, exposures: Exposures, calendar: Calendar | None) -> Series:
        """Returns the series with these exposures, times any rise or fading after their launches."""

        def with_launches(edges: np.ndarray, effects: tuple[str, ...]) -> np.ndarray:
            found = exposures(edges, effects)
            if self.launches is not None:
                found = np.array(np.broadcast_to(found, (len(self), len(edges) - 1)))
                found[self.launches.rows] *= self.launches.factors(edges)
            return found

        has_drivers = calendar is not None and bool(calendar.drivers)
        found = replace(
            self, exposures=_remembered(with_launches), has_calendar=calendar is not None, has_drivers=has_drivers
        )
        vars(found).update(units=self.units, is_whole=self.is_whole)  # so that they are not worked out again
        return found

    def totals(self, names: Sequence[str]) -> tuple[Series, np.ndarray]:
        """Returns the totals for these keys, and the one that each series is in.

        A total's clock is that of its series, each weighted by its recent level, so it follows their own drivers.
        """
        keys, groups = self.keys.only(names)
        size, recent = len(keys.codes), self.spans.amounts[:, -RECENT_PERIODS:]
        due = (self.exposures(self.spans.edges, FULL)[:, -RECENT_PERIODS:] * ~np.isnan(recent)).sum(1)
        levels = np.nansum(recent, 1) / (due + 0.01 * self.spans.step) * ~self.has_stopped
        levels += 1e-9 * levels.mean() + 1e-300
        weights = membership(groups, size, (levels / np.bincount(groups, levels)[groups]).astype(np.float32))

        def exposures(edges: np.ndarray, effects: tuple[str, ...]) -> np.ndarray:
            return parts if len(parts := self.exposures(edges, effects)) == 1 else weights @ parts

        is_live = ~self.has_stopped & (self.spans.amounts > 0).any(1)
        has_stopped = (np.bincount(groups, is_live) == 0) & (np.bincount(groups, self.has_stopped) > 0)
        totals = replace(self, keys=keys, spans=self.spans.summed(groups, size), has_stopped=has_stopped)
        return replace(totals, exposures=_remembered(exposures)), groups

    def merged(self, by: Sequence[str]) -> Series:
        """Returns the totals for the first of its keys, as series that have no others."""
        found, log = self.totals(by)[0], self.keys.log
        log = replace(log, keys={name: log.keys[name] for name in by})
        return replace(found, keys=Keys(log, found.keys.codes[:, : len(by)]))

    def pasts(self) -> Iterator[tuple[np.ndarray, TableCounts]]:
        """Yields a few series at a time, in their units: ones that began, and were last known, at about one time."""
        amounts = self.spans.amounts
        is_known, live = ~np.isnan(amounts), np.flatnonzero(~self.has_stopped & (amounts > 0).any(1))
        ages, delays = amounts.shape[1] - is_known.argmax(1), is_known[:, ::-1].argmax(1)
        kinds = (np.log(amounts.shape[1] / ages) // 0.35 * 1000 + np.log1p(delays) // 0.25)[live]
        for kind in np.unique(kinds):
            alike = live[kinds == kind]
            for rows in np.array_split(alike, -(-len(alike) // SERIES_AT_ONCE)):

                def exposures(edges: np.ndarray, effects: tuple[str, ...], rows: np.ndarray = rows) -> np.ndarray:
                    return found if len(found := self.exposures(edges, effects)) == 1 else found[rows]

                spans = self.spans.take(rows).in_units(self.units[rows])
                past = TableCounts.of(spans, exposures, has_calendar=self.has_calendar, has_drivers=self.has_drivers)
                yield rows, past


def _remembered(exposures: Exposures) -> Exposures:
    """Every part of the series, and every total, asks for the same few."""
    kept: dict[tuple[bytes, tuple[str, ...]], np.ndarray] = {}

    def remembered(edges: np.ndarray, effects: tuple[str, ...]) -> np.ndarray:
        if (key := (edges.tobytes(), effects)) not in kept:
            kept[key] = exposures(edges, effects)
        return kept[key]

    return remembered


def _has_one_row_a_cell(cells: np.ndarray, size: int) -> bool:
    """Whether the ids and types are a table's series. Those of a log of orders with quantities are not."""
    rows = len(cells)
    return size < min(50 * rows + 100_000, MAX_CELLS) and int(np.count_nonzero(np.bincount(cells))) > 0.99 * rows


def _days_off(periods: Spans, calendar: Calendar | None, axis: TimeAxis) -> np.ndarray:
    """Returns whether each period is closed, a holiday, or an hour that the clocks skipped."""
    edges, is_off = periods.edges, np.zeros(len(periods.edges) - 1, bool)
    if axis.timezone is not None and periods.step < DAY:
        is_off |= np.diff(from_local(edges.astype("M8[s]"), axis.timezone)) <= 0
    if calendar is not None:
        is_off |= np.diff(calendar.on_wall_clock().closed_seconds(edges)) > 0.99 * np.diff(edges)
        days = (edges[:-1] // DAY).astype(np.int64)
        is_off |= np.isin(days, list(calendar.holidays.between(days[0], days[-1]))) & (periods.step <= DAY)
    return is_off


def _holes_text(holes: Holes, keys: Keys, edges: np.ndarray) -> str | None:
    if not len(holes.series):
        return None
    frame, sentences = keys.frame(), []
    is_late = (holes.ends == len(edges) - 1) & ~holes.has_stopped
    unit = "D" if not (edges % DAY).any() else "m"
    starts = edges.astype("M8[s]").astype(f"M8[{unit}]") if keys.log.axis.is_datetime else edges.round(9)
    kinds = (
        (~is_late & ~holes.has_stopped, "They are taken as unknown, since they would hardly have been zeros"),
        (is_late, "They are taken as unknown: as data that is late"),
        (holes.has_stopped, "That is too long to be late, so it is taken to have stopped, and is forecast as 0"),
    )
    for is_kind, reading in kinds:
        chosen, named = np.flatnonzero(is_kind), []
        for hole in chosen[np.argsort((holes.firsts - holes.ends)[chosen], kind="stable")][:NUM_NAMED]:
            first, last = starts[holes.firsts[hole]], starts[holes.ends[hole] - 1]
            whose = ", ".join(f"{name} {column.iloc[holes.series[hole]]}" for name, column in frame.items())
            named.append((f"{first}" if first == last else f"{first} to {last}") + (f" ({whose})" if whose else ""))
        if named:
            more = f", and {counted(len(chosen) - len(named), 'more gap')}" if len(chosen) > len(named) else ""
            sentences.append(f"Rows are missing for {'; '.join(named)}{more}. {reading}.")
    return " ".join([*sentences, 'Pass missing="zero" or missing="unknown" to say what absent rows stand for.'])
