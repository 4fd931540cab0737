"""Drivers whose rows name the series that they are for, such as a promotion in one store for one product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.columns.labels import number_labels
from surf_hf.reading.drivers.driver import DAY, FAR_FUTURE, FAR_PAST, NO_RANGES, Driver, are_long_runs, runs_of, union
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import columns_named, key_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable

SHIFT = 2.0**34  # in seconds; more than from FAR_PAST to FAR_FUTURE
ANY, NO_SERIES = -1, -2  # the codes of a blank key, and of one that the log lacks
MAX_SCOPES = 1000  # types or ids that get a driver of their own, and so a fit of their own
MAX_CELLS = 20_000_000
MAX_COMPARED_ROWS = 300_000


@dataclass(frozen=True, eq=False)
class Key:
    """A column of the log that names series."""

    name: str
    role: Literal["type", "id"] | None
    labels: list[str]

    def codes_of(self, values: Any) -> np.ndarray:
        """Returns each value's place in `labels`, or `ANY` or `NO_SERIES`."""
        codes, labels = number_labels(pd.Series(values))
        # Numbered together, 41 and "41.0" are one label, as they are within a log.
        shared, _ = number_labels(pd.Series([*self.labels, *labels], dtype="str"))
        places = np.full(shared.max(initial=0) + 1, NO_SERIES)
        places[shared[: len(self.labels)]] = np.arange(len(self.labels))
        return np.where([not label for label in labels], ANY, places[shared[len(self.labels) :]])[codes]


@dataclass(frozen=True, eq=False)
class KeyedDriver:
    """One driver for many groups of series. `rows` has them all, with each group's times `SHIFT` after the last's."""

    rows: Driver
    keys: tuple[Key, ...]
    groups: np.ndarray  # [groups, keys] codes
    step: float  # the usual length of a row of the table

    @classmethod
    def of(cls, rows: Driver, keys: tuple[Key, ...], groups: np.ndarray, step: float) -> KeyedDriver:
        """Joins neighbouring rows that have one value, of which a long table has very many."""
        is_new = np.r_[True, (rows.starts[1:] != rows.ends[:-1]) | (np.diff(rows.values) != 0)][: len(rows.starts)]
        starts, ends = rows.starts[is_new], rows.ends[np.roll(is_new, -1)]
        return cls(replace(rows, starts=starts, ends=ends, values=rows.values[is_new]), keys, groups, step)

    @property
    def name(self) -> str:
        return self.rows.name

    @staticmethod
    def group_at(times: np.ndarray) -> np.ndarray:
        return ((times - FAR_PAST) // SHIFT).astype(np.int64)

    @classmethod
    def unshifted(cls, times: np.ndarray) -> np.ndarray:
        return times - SHIFT * cls.group_at(times)

    @classmethod
    def ends_of_time(cls, times: np.ndarray) -> np.ndarray:
        return FAR_FUTURE + SHIFT * cls.group_at(times)

    def values_within(self, start: float, end: float) -> np.ndarray:
        return self.rows.values[(self.unshifted(self.rows.starts) < end) & (self.unshifted(self.rows.ends) > start)]

    def holds_for_long(self, now: float) -> bool:
        """As `Driver.holds_for_long`, by all the groups' rows before `now`."""
        if self.rows.known is None or (self.unshifted(self.rows.known[:, 0]) < now).any():
            return False
        starts, ends = self.unshifted(self.rows.starts), self.unshifted(self.rows.ends)
        return are_long_runs((np.minimum(ends, now) - starts)[starts < now], self.step)

    def bindings(self, series: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields pairs of a series and a group that binds it: first those that name the most keys, and so on.

        `series` has a row for each, with keys as columns. Where it lacks a key, a series has several groups.
        """
        titles = {key_of(str(title)): title for title in series.columns}
        codes = {
            place: key.codes_of(series[title])
            for place, key in enumerate(self.keys)
            if (title := titles.get(key_of(key.name), titles.get(key.role or ""))) is not None
        }
        is_named = self.groups != ANY
        for pattern in sorted(np.unique(is_named, axis=0), key=lambda pattern: -pattern.sum()):
            groups, places = np.flatnonzero((is_named == pattern).all(1)), [n for n in codes if pattern[n]]
            left = pd.DataFrame({"series": np.arange(len(series)), "all": 0} | {str(n): codes[n] for n in places})
            right = pd.DataFrame({"group": groups, "all": 0} | {str(n): self.groups[groups, n] for n in places})
            pairs = left.merge(right)
            yield pairs["series"].to_numpy(), pairs["group"].to_numpy()

    def overlaid(self, other: KeyedDriver | Driver, since: float | None) -> KeyedDriver:
        """Returns this driver with `other` in its place from `since` on, or with None, wherever `other` has rows."""
        if isinstance(other, Driver):
            other = KeyedDriver(other, (), np.zeros((1, 0), np.int64), self.step)
        titles = [key.name for key in self.keys]
        if extra := [key.name for key in other.keys if key.name not in titles]:
            given, learned = listed(extra), listed(titles)
            raise InputError(f"`drivers` gives {self.name!r} by {given}, but it was learned by {learned}.")
        keys, named = list(self.keys), np.full((len(other.groups), len(titles)), ANY)
        for column, key in zip(other.groups.T, other.keys, strict=True):
            own = keys[place := titles.index(key.name)]
            is_new = own.codes_of(key.labels) == NO_SERIES
            keys[place] = replace(own, labels=own.labels + np.array(key.labels, object)[is_new].tolist())
            named[:, place] = np.r_[keys[place].codes_of(key.labels), ANY][column]
        if len(other.keys) < len(titles):  # each of its groups stands for all of ours that agree with it
            ours = {key.name: np.array([*key.labels, ""])[own] for key, own in zip(keys, self.groups.T, strict=True)}
            targets, sources = map(np.concatenate, zip(*other.bindings(pd.DataFrame(ours)), strict=True))
            targets, firsts = np.unique(targets, return_index=True)
            sources, groups = sources[firsts], self.groups
        else:
            numbers, _ = pd.MultiIndex.from_arrays(np.r_[self.groups, named].T).factorize()
            sources = np.argsort(numbers[len(self.groups) :])
            targets = numbers[len(self.groups) :][sources]
            groups = np.r_[self.groups, named[sources[targets >= len(self.groups)]]]
        rows = other._moved(sources, targets)
        if since is None:
            known = NO_RANGES if rows.known is None else rows.known
            ranges = union(np.r_[rows.starts, known[:, 0]], np.r_[rows.ends, known[:, 1]])
            rows = replace(rows, known=None if self.rows.known is None else known)
        else:
            ranges = SHIFT * np.arange(len(groups))[:, None] + [since, FAR_FUTURE]
        return KeyedDriver.of(self.rows.overlaid(rows, ranges), tuple(keys), groups, self.step)

    def _moved(self, sources: np.ndarray, targets: np.ndarray) -> Driver:
        """The rows of the groups `sources`, as those of the groups `targets`, which are in order."""

        def moved(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            firsts, lasts = (np.searchsorted(self.group_at(starts), sources, side) for side in ("left", "right"))
            return runs_of(firsts, lasts - firsts), np.repeat(SHIFT * (targets - sources), lasts - firsts)

        rows, known = self.rows, self.rows.known
        if known is not None:
            places, shifts = moved(known[:, 0])
            known = known[places] + shifts[:, None]
        places, shifts = moved(rows.starts)
        starts, ends = rows.starts[places] + shifts, rows.ends[places] + shifts
        return replace(rows, starts=starts, ends=ends, values=rows.values[places], known=known)

    def _of_group(self, group: int) -> Driver:
        shift = SHIFT * group
        own = self.rows.between(shift + FAR_PAST, shift + FAR_FUTURE)
        known = None if own.known is None else own.known - shift
        return replace(own, starts=own.starts - shift, ends=own.ends - shift, known=known)

    def common(self) -> Driver | None:
        """Returns the driver that every group has, if they all have the same rows, as with a town's weather."""
        rows, size = self.rows, len(self.rows.starts) // len(self.groups)
        if size * len(self.groups) != len(rows.starts):
            return None
        parts = (self.unshifted(rows.starts), self.unshifted(rows.ends), rows.values)
        are_alike = all((part.reshape(-1, size) == part[:size]).all() for part in parts)
        return self._of_group(0) if are_alike else None

    @cached_property
    def summaries(self) -> list[Driver]:
        """For the questions that are not split by all its keys: a driver for each type or id, or else for the whole.

        Each is the mean over the groups that it covers. Of type and id, the one that leaves less unsaid is taken.
        """
        tries = [
            self._means_by(key, codes)
            for key, codes in zip(self.keys, self.groups.T, strict=True)
            if key.role is not None and len(np.unique(codes)) <= MAX_SCOPES
        ]
        variance, drivers = min(tries, key=lambda found: found[0], default=(np.inf, []))
        return drivers if variance < np.inf else self._means_by(None, np.full(len(self.groups), ANY))[1]

    def _means_by(self, key: Key | None, codes: np.ndarray) -> tuple[float, list[Driver]]:
        """The variance that is left within each scope, and their drivers. It is infinite if they would be too large."""
        rows, (scopes, of_groups) = self.rows, np.unique(codes, return_inverse=True)
        names: list[Any] = [None if key is None or code == ANY else (key.role, key.labels[code]) for code in scopes]
        if len(scopes) == len(codes):
            each = (self._of_group(group) for group in np.argsort(of_groups))
            return 0.0, [replace(one, scope=name) for one, name in zip(each, names, strict=True) if len(one.starts)]
        places, edges = pd.factorize(self.unshifted(np.r_[rows.starts, rows.ends]), sort=True)
        if key is not None and len(scopes) * len(edges) > MAX_CELLS:
            return np.inf, []
        cells = np.tile(of_groups[self.group_at(rows.starts)], 2) * len(edges) + places

        def sums(values: np.ndarray) -> np.ndarray:
            steps = np.bincount(cells, np.r_[values, -values], len(scopes) * len(edges))
            return steps.reshape(len(scopes), -1).cumsum(1)[:, :-1]

        present = sums(np.ones(len(rows.values)))
        if rows.kind == "category":
            shares = np.stack([sums((rows.values == code) * 1.0) for code in range(len(rows.labels))])
            means, spread = shares.argmax(0) * 1.0, present - shares.max(0)
        else:
            is_off_unlisted = rows.kind == "flag" and (rows.known is None or len(rows.known))
            sizes = np.bincount(of_groups)[:, None] if is_off_unlisted else np.maximum(present, 1)
            means = (sums(rows.values) / sizes).astype(np.float32).astype(np.float64).round(9)
            spread = sums(rows.values**2) - sizes * means**2
        known = None if rows.known is None else union(*self.unshifted(rows.known).T)
        drivers = [
            Driver(rows.name, rows.kind, edges[:-1][has], edges[1:][has], own[has], rows.labels, name, known)
            for name, own, has in zip(names, means, present > 0, strict=True)
        ]
        return float(spread.sum(0) @ np.diff(edges)), [driver for driver in drivers if len(driver.starts)]


@dataclass(frozen=True)
class RowKeys:
    """The key columns of a table of drivers."""

    titles: list[str]  # as the table spells them
    keys: tuple[Key, ...]
    groups: np.ndarray  # [groups, keys]
    of_rows: np.ndarray  # each row's group, or -1 if it names no series
    strangers: str  # a sentence about the keys that the log lacks, if there are any


def find_keys(
    table: RawTable, free: list[str], times: np.ndarray, log: EventLog, asked: Sequence[str], reading: Reading
) -> RowKeys | None:
    """Returns the columns among `free` that say which series a row is for, if there are any.

    They are those named like the log's type or id or one of `asked`, and the log's other columns that tell rows apart.
    """
    roles: list[tuple[Literal["type", "id"], str | None, list[Any]]] = []
    if log.is_marked:
        roles.append(("type", log.reading.type_column, log.labels))
    if log.reading.id_column is not None or len(log.ids) > 1:
        roles.append(("id", log.reading.id_column, log.ids))
    found: dict[str, Key] = {}
    for role, own_name, labels in roles:
        others = {key_of(name) for other, name, _ in roles if other != role and name is not None}
        for title in columns_named(free, [key for key in (key_of(own_name or role), role) if key not in others])[:1]:
            found[title] = Key(own_name or role, role, [str(label) for label in labels])
    for name, cells in log.keys.items():
        for title in columns_named([title for title in free if title not in found], [key_of(name)])[:1]:
            found[title] = Key(name, None, number_labels(pd.Series(cells.categories))[1])
    codes = {title: key.codes_of(table.frame[title]) for title, key in found.items()}
    optional = [title for title, key in found.items() if key.role is None and key.name not in asked]
    places, distinct = pd.factorize(times, sort=True) if optional else (times, times)
    some = np.flatnonzero(places % (1 + len(places) // MAX_COMPARED_ROWS) == 0)  # all the rows of some of the times
    for title in sorted(optional, key=lambda title: len(found[title].labels)):
        columns = {each: pd.factorize(table.frame[each].iloc[some])[0] for each in found}
        if _is_a_driver(found[title], columns.pop(title), [places[some], *columns.values()], distinct):
            del found[title], codes[title]
    if not found:
        return None

    strangers = ""
    for title, key in found.items():
        if (is_strange := codes[title] == NO_SERIES).any():
            labels = sorted(number_labels(table.frame[title][is_strange])[1])
            strangers = f"{title!r} has {listed(labels, 5)}, but the log has no such {key.role or key.name}."
            if is_strange.all():
                raise InputError(f"{strangers} It has {listed(key.labels, 5)}. If the column is a driver, rename it.")
            reading.warn(f"{strangers} Those rows are left out.")
    numbers = _numbered(list(codes.values()))
    numbers[np.any([each == NO_SERIES for each in codes.values()], axis=0)] = -1
    of_rows, distinct = pd.factorize(numbers, sort=True)
    groups = np.zeros((len(distinct), len(codes)), np.int64)
    groups[of_rows] = np.stack(list(codes.values()), 1)
    skipped = int(distinct[0] < 0)
    return RowKeys(list(found), tuple(found.values()), groups[skipped:], of_rows - skipped, strangers)


def _is_a_driver(key: Key, codes: np.ndarray, others: list[np.ndarray], times: np.ndarray) -> bool:
    """A column that the log has too is a driver, such as a promotion, unless it tells the table's rows apart."""
    rest = _numbered(others)
    if len(pd.unique(rest)) < 0.99 * len(pd.unique(_numbered([rest, codes]))):
        return False
    # A list with one row a day may still name a store in each, and a table may be that of one store.
    is_flag = {label.casefold() for label in key.labels} <= {"0", "1", "true", "false", "yes", "no", ""}
    gaps = np.diff(times)
    is_list = len(gaps) < 2 or ((gaps == np.median(gaps)).mean() < 0.5 and np.median(gaps) < 27 * DAY)
    return is_flag or len(key.labels) < 2 or not (is_list or codes.max() == 0)


def _numbered(columns: list[np.ndarray]) -> np.ndarray:
    """One number for each row of codes, in the order of the codes."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        if numbers.max() > 2**31:
            numbers = pd.factorize(numbers, sort=True)[0]
        numbers = numbers * (int(codes.max()) + 3) + codes + 2
    return numbers
