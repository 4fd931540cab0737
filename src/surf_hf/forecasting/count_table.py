"""The answers about counts as data frames: a row for each coming period and series, or for each sample of those."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from surf_hf.clock.local_time import DAY, to_local
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import Columns, CountQuestion, value_draws, value_sums, with_new_ids
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import CountDistributions
from surf_hf.forecasting.count.hierarchy import Hierarchy, sampled_counts, usual_totals
from surf_hf.forecasting.count.periods import MONTH, Period
from surf_hf.forecasting.count.series import Keys
from surf_hf.forecasting.quantile_columns import QUANTILES, check_whole_numbers, checked_levels, quantile_name
from surf_hf.formatting import duration_text
from surf_hf.modeling.quantile_knots import LAST_SCORE, NUM_KNOTS
from surf_hf.reading import EventLog
from surf_hf.sequences.spans import membership
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel

MAX_ROWS, MAX_SAMPLED_ROWS = 100_000_000, 200_000_000
MAX_ID_ROWS = 5_000_000  # of the ids of a log of events


@dataclass(frozen=True, eq=False)
class CountForecast:
    """One question about counts. `table` is the answer of `predict_counts`, and `samples` gives `sample_counts`'s."""

    model: SurFCheckpointModel
    past: CountedPast
    period: Period
    edges: np.ndarray  # [periods + 1] on the log's axis
    by: str | list[str]  # "type", "id", or the key columns, of which there may be none
    totals: list[tuple[str, ...]]  # the keys that each kind of total keeps
    levels: np.ndarray
    calendar: CalendarOptions = DEFAULT_CALENDAR  # what `past` has its calendar from
    seed: int | None = None
    include_current: bool = False
    show_progress: bool = False
    by_id: Callable[[CountQuestion], Columns] | None = None  # answers by="id" for a log of events
    has_customers: bool = False  # a table's ids come and go, as in orders with quantities, so `by_id` answers too
    is_sampled: bool = False

    @classmethod
    def of(
        cls,
        model: SurFCheckpointModel,
        past: CountedPast,
        *,
        freq: Any = None,
        horizon: Any = None,
        by: Any = None,
        totals: Any = False,
        quantiles: ArrayLike = QUANTILES,
        warn: bool = True,
        **fields: Any,
    ) -> CountForecast:
        """Checks the arguments of `predict_counts`, and unless `warn` is off, warns of drivers and missing rows."""
        check_whole_numbers(seed=fields.get("seed"))
        by, levels = _checked_keys(by), checked_levels(quantiles)
        period, edges = _periods(past, freq, horizon, include_current=fields.get("include_current", False))
        totals = checked_totals(totals, _listed(by))
        found = cls(model.with_count_network(), past, period, edges, by, totals, levels, **fields)
        if found._has_key_columns and found.calendar.drivers is not None:
            found.calendar.drivers.check_keys()
        if warn:
            found.calendar.review_drivers(past.log, past.until, edges[-1])
            past.warn_of_holes(_listed(by))
        return found

    @property
    def _has_key_columns(self) -> bool:
        return bool(self.by) and not isinstance(self.by, str)

    @property
    def log(self) -> EventLog:
        return self.past.log

    @property
    def _is_of_ids(self) -> bool:
        return self.by == "id" and (self.past.table is None or self.has_customers)

    @cached_property
    def _coming(self) -> np.ndarray:
        """The edges, less what has been seen of the periods."""
        return self.past.on_ticks(np.maximum(self.edges, self.past.until))

    @cached_property
    def hierarchy(self) -> Hierarchy:
        by, length = [] if self._is_of_ids else self.by, self.period.length
        if by and (self.past.table is not None or not isinstance(by, str)):
            codes = self.past.counted(_listed(by), length).keys.codes
            self._check_size(len(codes), MAX_ROWS)
            if self.totals and not isinstance(by, str) and (codes < 0).any():
                raise InputError(
                    f"{by[int((codes < 0).any(0).argmax())]!r} is blank in some rows, and a blank key marks a total. "
                    "Fill it in, or leave out `totals`."
                )
        # Samples need the usual totals too, whose spreads say how much luck the series share.
        totals = list(dict.fromkeys([*usual_totals(_listed(by)) * self.is_sampled, *self.totals]))
        return Hierarchy.of(
            self.model, self.past, self._coming, by, totals, length=length, show_progress=self.show_progress
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        seed = self.seed or 0
        if self._is_of_ids:
            parts = [self._id_columns(self.levels)]
            parts += [self.hierarchy.columns(None, self.levels, seed) for _ in self.totals]
        else:
            parts = [self.hierarchy.columns(names, self.levels, seed) for names in (None, *self.totals)]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if self.include_current:
            came = self._observed()
            added = came | {"cumulative": came["count"][:, :1]}
            columns = {name: column + added[name.partition("_")[0]] for name, column in columns.items()}
            columns = {"observed": came["count"]} | columns
        return self._frame({name: column.T.ravel() for name, column in columns.items()}, 1)

    def samples(self, num_samples: int = 200) -> pd.DataFrame:
        """Returns whole futures: `sample`, `time`, the keys, `count`, and `value` if the log has values."""
        if num_samples is None:
            raise InputError("`num_samples` must be a whole number of at least 1, not None.")
        check_whole_numbers(num_samples=num_samples)
        if not self.is_sampled:
            return replace(self, is_sampled=True).samples(num_samples)
        self._check_size(len(self._keys), MAX_SAMPLED_ROWS, num_samples)
        drawn = self._id_samples(num_samples) if self._is_of_ids else self.hierarchy.sample(num_samples, self.seed)
        drawn = {name: self._with_totals(array) for name, array in drawn.items()}
        if self.include_current:
            drawn = {name: array + self._observed()[name][..., None] for name, array in drawn.items()}
        table = self._frame({name: array.T.ravel() for name, array in drawn.items()}, num_samples)
        table.insert(0, "sample", np.arange(num_samples).repeat(len(table) // num_samples))
        return table

    def _check_size(self, series: int, limit: int, samples: int = 1) -> None:
        if series * (periods := len(self.edges) - 1) * samples > limit:
            what = f"{self.by}s" if isinstance(self.by, str) else "series"
            other = ", or use predict_df for each id's count over the whole horizon" if self._is_of_ids else ""
            raise InputError(
                f"{series:,} {what} in {periods:,} periods{f' and {samples:,} samples' * (samples > 1)} would be more "
                f"than {limit:,} rows. Ask for fewer {'samples or ' * (samples > 1)}periods{other}."
            )

    @cached_property
    def _keys(self) -> pd.DataFrame:
        """Those of each series, and then of each total."""
        if self._is_of_ids:
            return pd.DataFrame({"id": with_new_ids(self.log.names.take(self.past.seen("id")), len(self.totals))})
        keys = self.hierarchy.keys
        codes = np.concatenate([self.hierarchy.level(names).keys.codes for names in (None, *self.totals)])
        frame = Keys(keys.log, codes).frame()
        if self.by == "type":
            frame["type"] = frame["type"].astype(object).map(str, na_action="ignore").astype("str")
        if self.by == "id":
            named = Keys(keys.log, codes[codes[:, 0] >= 0]).frame()["id"]
            frame["id"] = with_new_ids(pd.Index(named), len(self.totals))
        return frame

    def _frame(self, columns: Columns, repeats: int) -> pd.DataFrame:
        keys, starts = self._keys, _labels(self.past, self.edges, has_keys=self._has_key_columns)
        if taken := [name for name in keys if name in ("time", "sample", *columns)]:
            raise InputError(f"The answer has a column {taken[0]!r} of its own. Rename that key of the log.")
        rows, periods = (np.tile(part.ravel(), repeats) for part in np.meshgrid(range(len(keys)), range(len(starts))))
        labels = {"time": starts.take(periods)} | {name: pd.Index(keys[name]).take(rows) for name in keys}
        return pd.DataFrame(labels | columns, copy=False)

    def _with_totals(self, array: np.ndarray) -> np.ndarray:
        """Returns the series' numbers, and under them those of the totals."""
        if self._is_of_ids:
            return np.concatenate([array, *(array.sum(0, keepdims=True) for _ in self.totals)])
        levels, flat = [self.hierarchy.levels[names] for names in self.totals], array.reshape(len(array), -1)
        sums = [membership(groups, len(keys.codes), 1) @ flat for keys, groups, _ in levels]
        return np.concatenate([flat, *sums]).reshape(-1, *array.shape[1:])

    def _observed(self) -> Columns:
        """Returns the count and the value that the first period has held so far, and zeros for the other periods."""
        events, size = self.past.events, len(self._keys) - sum(map(self._size_of, self.totals))
        series = self._id_groups if self._is_of_ids else self.hierarchy.rows[1]
        is_current = (events.times >= self.past.on_wall_clock(self.edges[:1])[0]) & (series >= 0)

        def so_far(amounts: np.ndarray | None) -> np.ndarray:
            sums, weights = np.zeros((size, len(self.edges) - 1)), None if amounts is None else amounts[is_current]
            sums[:, 0] = np.bincount(series[is_current], None if weights is None else np.nan_to_num(weights), size)
            return self._with_totals(sums)

        counts = so_far(events.counts)
        if self.past.table is not None and not self._is_of_ids:
            start, table = self.past.on_wall_clock(self.edges[:1])[0], self.past.counted(_listed(self.by))
            places = self.hierarchy.keys.find(table.keys.codes)
            counts[:, 0] = self._with_totals(np.bincount(places, table.spans.since(start), size))
        is_whole = self.hierarchy.forecast.counts.is_whole
        return {"count": counts.round().astype(np.int64) if is_whole else counts, "value": so_far(events.values)}

    def _size_of(self, names: tuple[str, ...]) -> int:
        return 1 if self._is_of_ids else len(self.hierarchy.levels[names].keys.codes)

    @cached_property
    def _id_groups(self) -> np.ndarray:
        groups = pd.Index(seen := self.past.seen("id")).get_indexer(self.past.events.owners)
        return np.where(groups < 0, len(seen), groups)

    def _id_columns(self, levels: np.ndarray) -> Columns:
        seen, edges = self.past.seen("id"), np.maximum(self.edges, self.past.until)
        self._check_size(len(seen) + 1, MAX_ID_ROWS)
        question = CountQuestion(
            self.past, self.calendar, edges, self._id_groups, seen, levels, self.seed or 0, self.show_progress
        )
        assert self.by_id is not None
        return self.by_id(question)

    def _id_samples(self, number: int) -> Columns:
        """Each id's distribution is rebuilt from its quantiles at the count network's knots."""
        levels = special.ndtr(np.linspace(-LAST_SCORE, LAST_SCORE, NUM_KNOTS))
        columns = self._id_columns(levels)

        def rebuilt(stem: str, means: np.ndarray) -> CountDistributions:
            knots = np.stack([columns[f"{stem}_{quantile_name(level)}"] for level in levels], -1)
            roots = np.sqrt(knots + np.linspace(0.05, 0.95, NUM_KNOTS)).astype(np.float32)
            return CountDistributions(means, roots, (means > 0) * 1.0, np.ones(means.shape))

        means, rng = columns["count_mean"], np.random.default_rng(self.seed)
        whole = [(np.zeros(len(means), np.intp), self.hierarchy.forecast)]
        counts = sampled_counts(rebuilt("count", means), rebuilt("cumulative", means.cumsum(1)), whole, number, rng)
        if "value_mean" not in columns:
            return {"count": counts}
        recent = value_sums(self.past, self.hierarchy.forecast)[0].recent
        mean_values = (columns["value_mean"] / np.maximum(means, 1e-300)).ravel()
        flat, usual = counts.reshape(-1, number), recent.mean()
        values = value_draws(flat, recent, np.full(means.size, usual), rng, is_shared=False)
        if recent.min() >= 0 < usual:
            values *= (mean_values / usual)[:, None]
        else:
            values += flat * (mean_values - usual)[:, None]
        return {"count": counts, "value": values.reshape(counts.shape)}


def _listed(by: str | list[str]) -> list[str]:
    return [by] if isinstance(by, str) else by


def _checked_keys(by: Any) -> str | list[str]:
    if by is None or isinstance(by, str):
        return by if by in ("type", "id") else [] if by is None else [by]
    names = list(by) if np.iterable(by) else [by]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"`by` must be 'type', 'id', or a list of the log's columns with each named once, not {by!r}.")
    return names


def checked_totals(totals: Any, by: list[str]) -> list[tuple[str, ...]]:
    if totals is None or isinstance(totals, bool | np.bool_):
        found = usual_totals(by) if totals else []
    elif isinstance(totals, Sequence) and not isinstance(totals, str) and all(map(np.iterable, totals)):
        asked = [[names] if isinstance(names, str) else list(names) for names in totals]
        if unknown := [name for names in asked for name in names if name not in by]:
            raise InputError(f"`totals` names {unknown[0]!r}, which is not one of the keys in `by` ({by}).")
        found = [tuple(name for name in by if name in names) for names in asked]
    else:
        raise InputError(f"`totals` must be True, False, or lists of keys such as [['store'], []], not {totals!r}.")
    if found and not by:
        raise InputError("`totals` adds up the series that `by` names, so it needs `by`.")
    return [names for names in dict.fromkeys(found) if len(names) < len(by)]


def _periods(past: CountedPast, freq: Any, horizon: Any, *, include_current: bool) -> tuple[Period, np.ndarray]:
    """Returns the length of a period, and the edges of those asked for. They start where a table's own rows do."""
    axis, table, first = past.log.axis, past.spans, past.origin
    period, last = _period(past, freq), float(past.on_axis(past.events.times[-1:])[0])
    number = period.number_within(horizon, past.known - past.start, axis)
    if table is not None and (table.step > DAY or not axis.is_datetime):
        row = table.months * MONTH or table.step
        rows = round(period.length / row)
        is_alike = abs(period.length / row - rows) < (0.01 if table.months else 1e-9) and rows >= 1
        is_alike &= (
            bool(table.months) == (period.length > 27 * DAY and period.length % (7 * DAY) > 0) or not axis.is_datetime
        )
        if is_alike and (rows == 1 or not (period.months or period.offset)):
            period = Period(period.length, table.months * rows)
            if include_current and first is None and (table.months or np.ptp(np.diff(table.edges)) < 1e-6 * row):
                edges = np.r_[table.edges[-rows - 1 :][0], table.coming((number - 1) * rows)[::rows]]
                return period, past.on_axis(edges)
            if first is None or first == past.until or include_current:
                return period, past.on_axis(table.coming(number * rows)[::rows])
    if include_current:
        first = period.edge_before(
            max(last, past.until - (past.tick / 2 or 1e-3 * axis.is_datetime)) if first is None else first, axis
        )
    elif first is None:
        first = period.first_edge(max(past.until, np.nextafter(last, np.inf)), axis)
    return period, period.edges(first, np.arange(number + 1), axis)


def _period(past: CountedPast, freq: Any) -> Period:
    axis, tick, table = past.log.axis, past.tick, past.spans
    if freq is None:
        if table is not None and (table.step > DAY or not axis.is_datetime):
            return Period(table.months * MONTH or table.step, table.months)
        events = past.events.event_count / (past.unit if past.table is None else past.table.units[0])
        return Period.suiting(past.known - past.start, max(events, 1), max(tick, table.step if table else 0), axis)
    if (period := Period.parse(freq, axis, "freq")).length < tick * (1 - 1e-9):
        raise InputError(
            f"`freq` ({freq}) is finer than the log's clock, whose times are all whole multiples of "
            f"{duration_text(tick, axis.unit)}. Choose a period at least that long."
        )
    return period


def _labels(past: CountedPast, edges: np.ndarray, *, has_keys: bool) -> pd.Index:
    """Returns the periods' starts, or where they are a table's own periods, labels like its own.

    Months that are labelled by their last day keep those labels only beside key columns, with which they join.
    """
    axis, table = past.log.axis, past.spans
    is_own = table is not None and np.array_equal(to_local(edges, axis.timezone), table.coming(len(edges) - 1))
    if table and is_own and axis.label and (has_keys or axis.label != "end" or not table.months):
        return pd.Index(axis.to_labels(edges[:-1], edges[1:]))
    return pd.Index(axis.to_instants(edges[:-1]))
