"""The forecaster of a Dask or Spark frame. The engine counts the events and samples the ids, and the log stays put."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from surf_hf import engines
from surf_hf.clock.local_time import DAY, HOUR, MINUTE, from_local, listed, to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.count.series import all_rows
from surf_hf.forecasting.count_table import CountForecast, checked_totals
from surf_hf.forecasting.explanation import Explanation
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.histories import OWN_LAST
from surf_hf.limits import UNMARKED
from surf_hf.reading import EventLog, read_batch
from surf_hf.reading.keys import as_key
from surf_hf.reading.options import ReadingKeywords
from surf_hf.sequences.canonical_order import compared_ids
from surf_hf.sequences.cutting import until
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel

FIRST_ROWS = 100_000  # by which the columns are chosen. A log of fewer is its own sample
MAX_SAMPLED_EVENTS = 5_000_000
FINE_CELLS = 1_000_000  # events are counted by the minute or the hour where that makes no more rows than this
MAX_CELLS = 10_000_000  # rows of counts that one process holds. Beyond that the workers forecast their own series

Resolved = Mapping[str, Any]  # how the first rows were read, for `read_batch`


@dataclass(frozen=True, eq=False, repr=False)
class DistributedForecaster:
    """What `model.prepare` returns for a Dask or Spark frame. Its questions are those of a `Forecaster`.

    `predict_df` returns the engine's own lazy frame. The questions about counts return pandas frames.
    """

    model: SurFCheckpointModel
    frame: Any
    first: Forecaster  # of the frame's first rows, which settle how all the others are read
    is_small: bool  # whether those are all the rows
    options: Mapping[str, Any]  # those of `prepare` that are not about reading
    _cells: dict[tuple[str, ...], int] = field(default_factory=dict)
    _counted: dict[tuple[str, ...], Forecaster] = field(default_factory=dict)

    @classmethod
    def prepare(cls, model: SurFCheckpointModel, frame: Any, by: Any = None, **given: Any) -> DistributedForecaster:
        """As `Forecaster.prepare`. It reads only the frame's first rows."""
        for name in ("drivers", "context"):
            if engines.is_distributed(given.get(name)):
                raise InputError(f"Every worker needs all of `{name}`, so give it as a pandas frame or a file.")
        reading = {name: value for name, value in given.items() if name in ReadingKeywords.__annotations__}
        options = {name: value for name, value in given.items() if name not in reading}
        rows = engines.engine_of(frame).head(frame, FIRST_ROWS)
        if len(rows) < FIRST_ROWS:
            return cls(model, frame, Forecaster.prepare(model, rows, by, **given), True, options)
        if reading.get("id_column") is None and _has_ids(model, frame, rows, reading):
            given["id_column"] = "id"
        # The first rows may all be later than `now`.
        return cls(model, frame, Forecaster.prepare(model, rows, by, **given | {"now": None}), False, options)

    def predict_df(self, *, events: Any = None, **question: Any) -> Any:
        """As `Forecaster.predict_df`. Each worker forecasts its own ids, and the rows come in any order."""
        if events is not None:
            return self.sample.predict_df(events=events, **question)
        return engines.predict_df(self.sample, self.frame, **question)

    def predict_counts(self, **question: Any) -> pd.DataFrame:
        """As `Forecaster.predict_counts`."""
        return self.counted(None).to_frame(self.count_forecast(**question).table)

    def sample_counts(self, *, by: Any = None, **question: Any) -> pd.DataFrame:
        """As `Forecaster.sample_counts`."""
        return self.counted(by).sample_counts(by=by, **question)

    def explain(self, *, by: Any = None) -> pd.DataFrame:
        """As `Forecaster.explain`."""
        return self.counted(by).explain(by=by)

    def count_forecast(self, *, by: Any = None, totals: Any = False, **question: Any) -> CountForecast:
        if self._fits(by):
            return self.counted(by).count_forecast(by=by, totals=totals, **question)
        whole = self.counted(None).count_forecast(**question)
        levels = checked_totals(totals, listed(by))
        tables = [series := self._forecast_on_workers(whole, by, question)]
        for level in map(list, levels):
            own = self.count_forecast(by=level, **question).table if level else whole.table
            tables.append(_adding_up(own, series, level))
        keys = {name: series[name].dtype for name in listed(by)}
        keys |= {name: series[name].convert_dtypes().dtype for name in keys if levels and keys[name].kind in "iub"}
        table = pd.concat([each.reindex(columns=series.columns).astype(keys) for each in tables])
        vars(whole)["table"] = table.sort_values("time", kind="stable", ignore_index=True)
        return whole

    def _forecast_on_workers(self, whole: CountForecast, by: Any, question: dict[str, Any]) -> pd.DataFrame:
        """Returns the rows of each series in the periods of `whole`. It borrows only from those of its partition."""
        reading, period, edges = self.first.log.reading, whole.period, whole.edges
        if self.first.log.counts is None:  # a table has periods of its own
            question = {
                **question,
                "freq": question.get("freq") or (f"{period.months}MS" if period.months else period.length),
            }
        horizon = len(edges) - 1 if self.first.axis.is_datetime else edges[-1] - edges[0]
        question = {**question, "by": by, "horizon": horizon, "show_progress": False}
        forecast = partial(
            _forecast_series, model=self.model, until=whole.past.until, options=self.options, question=question
        )
        columns: list[Any] = [
            {"id": reading.id_column, "type": reading.type_column}.get(name, name) for name in listed(by)
        ]
        return pd.concat(self._collect(forecast, columns)).sort_values(["time", *listed(by)])

    def explanation(self, *, by: Any = None) -> Explanation:
        return self.counted(by).explanation(by=by)

    def __getattr__(self, name: str) -> Any:
        if name in ("save", "update", "sample_df", "predict_backlog"):
            raise InputError(f"`{name}` needs the whole log in one process, so it takes no Dask or Spark frame.")
        raise AttributeError(name)

    @cached_property
    def sample(self) -> Forecaster:
        """The small forecaster that goes to the workers: the whole log's counts, and a sample of its ids."""
        if self.is_small:
            return self.first
        if (id_column := self.first.log.reading.id_column) is None:
            raise InputError(f"No id column was found in the first {FIRST_ROWS:,} rows. Name it with id_column.")
        ids = pd.concat(self._collect(partial(_summarise_ids, now=self._cut), [id_column]), ignore_index=True)
        if ids.empty:
            raise InputError(f"`now` ({self.options['now']}) is before the log's first event.")
        largest = ids["largest"].to_numpy() if "largest" in ids else None
        chosen = ids.iloc[
            compared_ids(ids["last"].to_numpy(), ids["first"].to_numpy(), ids["rows"].to_numpy(), largest)
        ]
        chosen = chosen.iloc[:: -(-int(chosen["rows"].sum()) // MAX_SAMPLED_EVENTS)]
        if chosen["rows"].sum() > 2 * MAX_SAMPLED_EVENTS:
            raise InputError("The log's ids have too many events each to be compared. Forecast its counts instead.")
        fetch = partial(_rows_of, id_column=id_column, ids=pd.Index(chosen["id"]), step=round(len(ids) / len(chosen)))
        rows = pd.concat(engines.engine_of(self.frame).collect(self.frame, fetch), ignore_index=True)
        sample = Forecaster.prepare(self.model, read_batch(rows, self._resolved), **self.options)
        if len(chosen) == len(ids):
            return sample
        origin = float(ids["last"].max()) if sample.snapshot.origin is None else sample.snapshot.origin
        snapshot = replace(sample.snapshot, origin=origin, totals=self.counted(None).log, num_ids=len(ids))
        return replace(sample, snapshot=snapshot)

    def counted(self, by: Any) -> Forecaster:
        """Returns the forecaster of the engine's counts by period, for each type or for each series of `by`."""
        if self.is_small:
            return self.first
        if not self._fits(by):
            raise InputError(
                f"Split by {list(self._keys(by))}, the log has over {MAX_CELLS:,} rows of counts. So many are "
                "forecast only by predict_counts, and only with drivers that have no key columns."
            )
        if (keys := self._keys(by)) not in self._counted:
            self._counted[keys] = Forecaster.prepare(self.model, self._count(keys), **self.options)
        return self._counted[keys]

    def _keys(self, by: Any) -> tuple[str, ...]:
        """Returns the columns to count by. A driver of some series needs their counts kept apart."""
        bound = [key.name for driver in getattr(self.first.calendar.drivers, "keyed", ()) for key in driver.keys]
        return tuple(dict.fromkeys([*listed(by), *bound]))

    def _fits(self, by: Any) -> bool:
        """Whether one process can hold the counts of these series."""
        if self.is_small or not (keys := self._keys(by)):
            return True
        if by == "id" and self.first.log.counts is None:
            raise InputError("On Dask or Spark, forecast each id with predict_df, and not with by='id'.")
        if keys not in self._cells:
            self._cells[keys] = sum(self._collect(partial(_count_cells, keys=keys, step=self._step(keys))))
        return self._cells[keys] <= MAX_CELLS

    @property
    def _resolved(self) -> Resolved:
        return self.first.log.reading.resolved

    @property
    def _cut(self) -> float:
        """The time after which nothing is read."""
        now = self.options.get("now")
        return np.inf if now in (None, OWN_LAST) else self.first.axis.parse_instant(now)

    def _collect(self, function: Any, by: list[str] | None = None) -> Iterable[Any]:
        """Returns the function's result for each partition, which it is given as an `EventLog`."""
        return engines.engine_of(self.frame).collect(self.frame, partial(_on_log, function, self._resolved), by)

    @cached_property
    def _span(self) -> float:
        return float(np.ptp(np.concatenate(list(self._collect(_time_range)))))

    def _count(self, keys: tuple[str, ...]) -> EventLog:
        """Returns the log with one row for each series in each period that has events."""
        log, parts = self.first.log, []
        keys += ("type",) * (log.reading.type_column in keys and "type" not in keys)
        for part in self._collect(partial(_count_part, keys=keys, step=self._step(keys))):
            parts.append(part)
            if sum(map(len, parts)) > 2 * len(parts[0]) + FINE_CELLS:
                parts = [_summed(pd.concat(parts), len(keys))]
        found = _summed(pd.concat([part for part in parts if len(part)]), len(keys))
        columns = {name: as_key(found[number]) for number, name in enumerate(keys)}
        types = columns.pop("type", pd.Categorical.from_codes(np.zeros(len(found), np.int8), [UNMARKED]))
        return EventLog(
            times=found["time"].to_numpy(),
            codes=types.codes.astype(np.int32),
            counts=found["count"].to_numpy(),
            values=None if log.values is None else found["value"].to_numpy(),
            keys=columns,
            offsets=np.array([0, len(found)]),
            labels=list(types.categories),
            ids=["all"],
            axis=log.axis,
            reading=replace(log.reading, id_column=None, attribute_columns=[]),
        )

    def _step(self, keys: tuple[str, ...]) -> float | None:
        """Returns the length of the periods that events are counted in. A table's rows keep their own times."""
        if self.first.log.counts is not None:
            return None
        series = len(_summed(_count_part(self.first.log, keys, None).assign(time=0.0), len(keys)))
        if not self.first.axis.is_datetime:
            return 2.0 ** np.ceil(np.log2(max(self._span, 1e-300) * series / FINE_CELLS))
        return next((step for step in (MINUTE, HOUR) if self._span / step * series <= FINE_CELLS), DAY)


def _has_ids(model: SurFCheckpointModel, frame: Any, rows: pd.DataFrame, reading: Mapping[str, Any]) -> bool:
    """Whether a column "id" that seldom repeats in the first `rows` names ids, judged by all the rows of a few."""
    if "id" not in rows or not len(rows) / 10 < rows["id"].nunique() < len(rows):
        return False
    fetch = partial(_rows_of, id_column="id", ids=rows["id"].dropna().unique()[:200], step=FIRST_ROWS)
    found = pd.concat(engines.engine_of(frame).collect(frame, fetch))
    return Forecaster.prepare(model, found, **reading).log.reading.id_column == "id"


def _adding_up(totals: pd.DataFrame, series: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Returns the totals' own forecast, scaled so that its means are the sums of the series' means."""
    means, totals = list(series.columns.intersection(["count_mean", "value_mean"])), totals.set_index(["time", *keys])
    sums = series.groupby(["time", *keys], observed=True)[means].sum().reindex(totals.index)
    ratios = {name.removesuffix("_mean"): sums[name] / totals[name] for name in means}
    so_far = [each.count_mean.groupby(keys or np.zeros(len(each))).cumsum() for each in (sums, totals)]
    ratios["cumulative"] = so_far[0] / so_far[1]
    for name in totals.filter(like="_q"):
        scaled = totals[name] * ratios[name.partition("_")[0]].replace(np.inf, 1).fillna(1)
        totals[name] = scaled.round().astype(np.int64) if totals[name].dtype.kind == "i" else scaled
    return totals.assign(**sums).reset_index()


# What the workers run.


def _on_log(function: Any, resolved: Resolved, part: pd.DataFrame) -> Any:
    return function(read_batch(part, resolved))


def _time_range(log: EventLog) -> np.ndarray:
    times = all_rows(log, lambda rows: rows.times)
    return np.array([times.min(), times.max()]) if len(times) else times


def _summarise_ids(log: EventLog, now: float) -> pd.DataFrame | None:
    """Returns what `compared_ids` reads of each id that had begun."""
    if not len(log):
        return None
    past, rows = until(log, np.full(len(log), now))
    ids = pd.DataFrame(
        {"id": log.names[rows], "last": past.last_times, "first": past.first_times, "rows": past.lengths}
    )
    if past.values is not None:
        ids["largest"] = np.fmax.reduceat(past.values, past.offsets[:-1]) if len(past) else 0.0
    return ids


def _rows_of(part: pd.DataFrame, id_column: str, ids: Any, step: int) -> pd.DataFrame:
    """Returns the rows of these ids, and as large a share of those with no id."""
    return pd.concat([part[part[id_column].isin(ids)], part[part[id_column].isna()].iloc[::step]])


def _count_part(log: EventLog, keys: tuple[str, ...], step: float | None) -> pd.DataFrame:
    """Returns `time`, `count`, `value`, and a column for each key, which is named by its place among them."""
    times, zone = all_rows(log, lambda rows: rows.times), log.axis.timezone
    if step == DAY and log.axis.is_datetime:  # a day on which the clocks change has another length
        times = from_local((to_local(times, zone) // DAY).astype("datetime64[D]"), zone)
    elif step:
        times = times - to_local(times, zone) % step
    columns: dict[Any, Any] = {
        "time": times,
        "count": 1.0 if log.counts is None else all_rows(log, lambda rows: rows.counts),
        "value": 0.0 if log.values is None else all_rows(log, lambda rows: rows.values),
    }
    found = _summed(pd.DataFrame(columns | {n: _key(log, name) for n, name in enumerate(keys)}), len(keys))
    # Each partition has categories of its own.
    return found.astype({n: object if found[n].hasnans else found[n].dtype.categories.dtype for n in range(len(keys))})


def _count_cells(log: EventLog, keys: tuple[str, ...], step: float | None) -> int:
    return len(_count_part(log, keys, step))


def _forecast_series(
    log: EventLog, model: SurFCheckpointModel, until: float, options: Mapping[str, Any], question: dict[str, Any]
) -> pd.DataFrame | None:
    if not (log.times < until).any():
        return None
    # These series may have stopped before the whole log did.
    return (
        Forecaster.prepare(model, replace(log, ends=np.full(len(log), until)), **options)
        .count_forecast(**question)
        .table
    )


def _key(log: EventLog, name: str) -> pd.Categorical:
    """Returns each row's key. Unlike `with_keys` it allows one that never repeats, as in a partition of one day."""
    if name == "type":
        return pd.Categorical.from_codes(all_rows(log, lambda rows: rows.codes), log.labels)
    name = "id" if name == log.reading.id_column else name
    log = log if name in log.keys else log.with_keys([name])
    return pd.Categorical.from_codes(all_rows(log, lambda rows: rows.keys[name].codes), dtype=log.keys[name].dtype)


def _summed(rows: pd.DataFrame, keys: int) -> pd.DataFrame:
    return rows.groupby(["time", *range(keys)], dropna=False, observed=True).sum(min_count=1).reset_index()
