"""`Forecaster`: what was learned of one log, and every question that can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import infer_dtype

from surf_hf import engines
from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.backlog import Cases, arrivals_of, backlog_table
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.counts_by_id import id_count_columns
from surf_hf.forecasting.explanation import Explanation
from surf_hf.forecasting.histories import OWN_LAST, Histories, Snapshot
from surf_hf.forecasting.horizon.sampling import sample_ids
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.inspection import embed, influence
from surf_hf.forecasting.log_reading import read_update, read_with_calendar
from surf_hf.forecasting.quantile_columns import QUANTILES
from surf_hf.forecasting.saving import load_from, save_to
from surf_hf.forecasting.updating import Updates, updated
from surf_hf.reading import EventLog, TimeAxis, read_batch
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.reading.report import warn_user
from surf_hf.sequences.labelled import as_log
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.serialization.saved_folder import SavedFolder
from surf_hf.signatures import passes_on


class TimeUnitWarning(UserWarning):
    """The log's times may not be in the unit of the fine-tuning data or of the context."""


class CalendarKeywords(TypedDict, total=False):
    """`CalendarOptions` for editors and type checkers."""

    calendar: bool | None
    holidays: Any
    closed: Any
    drivers: Any


class PrepareKeywords(CalendarKeywords, ReadingKeywords, total=False):
    """The same for all the options of `prepare`."""

    now: Any
    context: Any
    missing: str | None
    frame_type: str


@dataclass(frozen=True, eq=False, repr=False)
class Forecaster:
    """What was learned of one log up to `now`. Make one with `model.prepare(log)`, and ask it any number of questions.

    Each part is worked out when it is first needed, and kept. A forecaster never changes, so threads may share it.
    """

    snapshot: Snapshot
    updates: Updates = field(default_factory=Updates)
    version: str | None = None  # of the folder that it was loaded from, which changes at every save
    frame_type: str = "pandas"
    is_quiet: bool = False  # whether it keeps its warnings about drivers and holes to itself

    @classmethod
    @passes_on(ReadingOptions)
    def prepare(
        cls,
        model: SurFCheckpointModel | Forecaster,
        source: Any = None,
        by: Any = None,
        *,
        now: Any = None,
        calendar: bool | None = None,
        holidays: Any = None,
        closed: Any = None,
        drivers: Any = None,
        context: Any = None,
        missing: str | None = None,
        frame_type: str = "pandas",
        **reading: Any,
    ) -> Forecaster:
        """Reads and checks a log as `model.prepare` does. A forecaster may stand for the log, or for both.

        `by` is that of a question to come, whose columns are then the only keys that are kept.
        """
        days = CalendarOptions(calendar, holidays, closed, drivers)
        if isinstance(model, Forecaster):
            if source is not None:
                raise InputError("A forecaster holds its log, so give no other. For that one, pass forecaster.model.")
            model, source = model.model, model
        if source is None:
            raise InputError("Give a log, or a prepared forecaster.")
        if engines.is_distributed(source):
            raise InputError("Only prepare, predict_df, predict_counts and explain take a Dask or Spark frame.")
        frame_type = _frame_type(frame_type, source)
        if missing not in (None, "zero", "unknown"):
            raise InputError(f"`missing` must be 'zero', 'unknown' or None, not {missing!r}.")
        if isinstance(source, Forecaster):
            source = replace(source, frame_type=frame_type)
            if source.model is not model:
                snapshot = replace(source.snapshot, model=model, earlier=None)
                source = cls(snapshot, source.updates.after_refit(), None, frame_type)
            return source._with_options(days, context=context, missing=missing, **reading).at(now)
        log, days = read_with_calendar(source, days, reading, as_rows=True, by=by)
        days.parse(log, model.config.format)  # so that bad options are refused now
        if log.attributes:
            model.config.format.require("attribute_columns")
        if model.memory is not None:
            _check_units(log.axis.unit, model.config.time_unit, "the model's fine-tuning data")
        if context is not None:
            # Sequences, as in a Dataset from load_events, have none of the log's columns.
            alike = {name: value for name, value in reading.items() if name not in ("query", "table", "key_columns")}
            context = as_log(context, **(alike if isinstance(context, str | os.PathLike | pd.DataFrame) else {}))
            _check_units(log.axis.unit, context.axis.unit, "the context")
            if log.is_marked and not context.is_marked:
                raise InputError("The log has types but its `context` has none. Give both types, or type_column=False.")
            context = context if log.is_marked else context.unmarked()
        return cls(Snapshot(model, log, days, context, missing=missing), frame_type=frame_type).at(now)

    def _with_options(self, calendar: CalendarOptions, **options: Any) -> Forecaster:
        for name, value in (vars(calendar) | options).items():
            if value is not None and name not in ("drivers", "key_columns"):
                raise InputError(f"`{name}` was settled when the forecaster was prepared. Prepare again to change it.")
        if calendar.drivers is None:
            return self
        other = replace(self.snapshot, calendar=self._calendar(calendar.drivers), earlier=self.snapshot.fitted)
        return replace(self, snapshot=other)

    def at(self, now: Any, *, quiet: bool = False) -> Forecaster:
        """Returns the forecaster of the same log as of another time, which reads nothing later and learns afresh."""
        if now is None:
            return self
        is_parsed = isinstance(now, np.ndarray) or (isinstance(now, str) and now == OWN_LAST)
        origin = now if is_parsed else self.axis.parse_instant(now)
        updates = Updates(cut=origin if isinstance(origin, float) else None)
        return Forecaster(replace(self.snapshot, origin=origin, earlier=None), updates, None, self.frame_type, quiet)

    def __repr__(self) -> str:
        return f"Forecaster({self.log.event_count:,} events, {len(self.log):,} ids, now={self.now})"

    @property
    def model(self) -> SurFCheckpointModel:
        return self.snapshot.model

    @property
    def log(self) -> EventLog:
        """The log as it was read. A table of counts has one entry a row."""
        return self.snapshot.log

    @property
    def calendar(self) -> CalendarOptions:
        return self.snapshot.calendar

    @property
    def axis(self) -> TimeAxis:
        return self.log.axis

    @property
    def now(self) -> Any:
        """The time that forecasts start from: the one that was given, or else the end of the log."""
        return self.axis.to_instants(np.array([self.snapshot.latest]))[0]

    # The questions.

    def predict_counts(
        self,
        *,
        freq: Any = None,
        horizon: Any = None,
        by: Any = None,
        totals: Any = False,
        quantiles: ArrayLike = QUANTILES,
        drivers: Any = None,
        include_current: bool = False,
        seed: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Returns how many events each coming period will hold, those of new ids included.

        The first period starts at `now`, or without one at the first whole hour, day, week or month after the log.

        Args:
            freq: The length of a period: a duration such as "1h", a pandas frequency such as "MS", or a number in the
                unit of the times. By default one that suits the log, which is days for most.
            horizon: How far ahead: a duration, or for dates also a number of periods.
            by: A list of the log's columns, such as ["store", "product"], gives a row for each series in each period.
                "type" or "id" splits the whole log's forecast in the same way, and new ids are one more row.
            totals: True adds rows for each key alone and for the whole, with the other keys missing. A list of lists
                of keys chooses those levels, and [] among them is the whole.
            quantiles: The levels at which counts and values are given.
            drivers: Other coming rows of the drivers, for a what-if. Nothing is fitted again.
            include_current: Start with the period that the log stops in, or that holds `now`. Its counts are what came
                plus what is still to come, and the column `observed` has what came.
            seed: For the quantiles of values, which are the only part that is drawn. None counts as 0.
        """
        question = {"freq": freq, "horizon": horizon, "by": by, "totals": totals, "include_current": include_current}
        question |= {"quantiles": quantiles, "drivers": drivers, "seed": seed, "show_progress": show_progress}
        return self.to_frame(self.count_forecast(**question).table)

    def sample_counts(
        self,
        *,
        freq: Any = None,
        horizon: Any = None,
        by: Any = None,
        totals: Any = False,
        num_samples: int = 200,
        drivers: Any = None,
        include_current: bool = False,
        seed: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Returns whole futures: the columns `sample`, `time`, the keys, `count` and, with values, `value`.

        The samples have the means and the quantiles of `predict_counts`, whose arguments these are. Within a sample,
        periods and series share their good or bad luck, so any sum of them has an honest spread.
        """
        question = {"freq": freq, "horizon": horizon, "by": by, "totals": totals, "include_current": include_current}
        forecast = self.count_forecast(**question, drivers=drivers, seed=seed, show_progress=show_progress)
        return self.to_frame(forecast.samples(num_samples))

    def predict_df(
        self,
        *,
        horizon: Any = None,
        ids: Iterable[Any] | None = None,
        events: Any = None,
        quantiles: ArrayLike = QUANTILES,
        types: Iterable[Any] | None = None,
        attrition: bool = True,
        remaining: bool = False,
        drivers: Any = None,
        next_event: bool = True,
        num_samples: int | None = None,
        max_events: int | None = None,
        seed: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Returns a row for each id: when its next event is due, whether it comes at all, and what a horizon holds.

        docs/forecasting.md lists the columns.

        Args:
            horizon: A duration such as "7d", a number in the unit of the times, or "auto" for one that suits the log.
                Without it only the next event is forecast.
            ids: Forecast only these. They get the same answers as among all the others.
            events: The whole histories of the ids to forecast, in place of the stored ones, with the log's columns.
            quantiles: The levels at which times and counts are given.
            types: The types that get columns of their own; by default the 100 commonest.
            attrition: In a log of several ids, allow that an id may have stopped for good.
            remaining: Add the time from `now` to each id's last event, given that it has another.
            drivers: Other coming rows of the drivers, for a what-if. Nothing is fitted again.
            next_event: False leaves out the `next_` and `wait_` columns, which take most of the time.
            num_samples: Futures for each id where counts are sampled, as for a log of under three events;
                by default from 10 to 100. `max_events` and `seed` matter only then too.
            max_events: The cap on one sampled future; by default ten times what the busiest id's pace suggests.
        """
        question: dict[str, Any] = {"horizon": horizon, "quantiles": quantiles, "types": types, "attrition": attrition}
        question |= {"remaining": remaining, "next_event": next_event, "show_progress": show_progress}
        question |= {"num_samples": num_samples, "max_events": max_events, "seed": seed}
        if engines.is_distributed(events):
            return engines.predict_df(self, events, ids=ids, drivers=drivers, **question)
        histories = self.histories(ids, events=events, drivers=drivers, horizon=horizon)
        return self.to_frame(LogForecast.of(histories, **question).table)

    def sample_df(
        self,
        *,
        horizon: Any,
        num_samples: int = 200,
        ids: Iterable[Any] | None = None,
        events: Any = None,
        attrition: bool = True,
        drivers: Any = None,
        seed: int | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Returns whole futures of the known ids: the columns `sample`, `id`, `count` and, with values, `value`.

        Each id's samples have the mean and the quantiles of `predict_df`, whose arguments these are. Within a sample,
        the ids share their good or bad luck, so the sum over any segment of them has an honest spread.
        """
        histories = self.histories(ids, events=events, drivers=drivers, horizon=horizon)
        if (length := histories.horizon(horizon)) is None:
            raise InputError("`horizon` is needed, such as '30d'.")
        return self.to_frame(sample_ids(histories, length, num_samples, attrition, seed, show_progress))

    def predict_backlog(
        self, *, freq: Any = None, horizon: Any = None, quantiles: ArrayLike = QUANTILES, seed: int | None = None
    ) -> pd.DataFrame:
        """Returns how many cases will be open at the end of each coming period, those still to come included.

        The columns are `time` (the period's start), `open_mean` and its quantiles, and the period's `opened_mean` and
        `closed_mean`. The arguments are those of `predict_counts`. Nothing is drawn, so `seed` changes nothing.
        """
        arrivals = self.arrivals.count_forecast(freq=freq, horizon=horizon, quantiles=(0.1, 0.9), seed=seed)
        return self.to_frame(backlog_table(self.snapshot, arrivals, quantiles))

    @property
    def arrivals(self) -> Forecaster:
        """The forecaster of each case's first event, whose counts are the new cases."""
        return Forecaster(arrivals_of(self.snapshot), frame_type=self.frame_type, is_quiet=self.is_quiet)

    @property
    def open_ids(self) -> pd.Index:
        """The cases that the backlog counts as open now."""
        cases = Cases.of(self.snapshot)
        return self.log.names[np.sort(cases.rows[np.isinf(cases.closed)])]

    def embed(self, *, ids: Iterable[Any] | None = None, events: Any = None, pooling: str = "mean") -> pd.DataFrame:
        """Returns a row for each id, with its `id` and its `embedding`: a float32 array of the encoder's width.

        Args:
            pooling: "mean" averages the encoder's states after the id's events, up to the last `window` of them.
                "last" takes the state after its last event. Neither knows of the silence since then.
        """
        return self.to_frame(embed(self.histories(ids, events=events), pooling=pooling))

    def influence(
        self, *, within: Any = None, types: Iterable[Any] | None = None, num_samples: int = 200, seed: int | None = None
    ) -> pd.DataFrame:
        """Returns how many more events of each type an id has soon after one of each type. These are associations.

        The columns are `cause`, `effect`, `extra_events`, its sampling error `std_error`, and `samples`.

        Args:
            within: The span, as a duration such as "2h" or a number in the unit of the times. By default it is about
                five median gaps, and the table's `attrs["within"]` has it.
            types: The types to compare; by default the 12 commonest.
            num_samples: The most events of each type that are taken out of their histories, to see what changes.
        """
        table = influence(self.histories(), within=within, types=types, num_samples=num_samples, seed=seed)
        return self.to_frame(table)

    def explain(self, *, by: Any = None) -> pd.DataFrame:
        """Returns what the forecasts learn from the calendar and drivers. These are associations, and not causes.

        The columns are `effect` ("weekday", "hour", "fortnight", "day of month", "season", "holiday", "yearly day",
        "trend" or a driver's name), `level` ("Saturday", "promotion = 1"), and `factor` with its 80% interval,
        `factor_q10` to `factor_q90`. A factor of 1.3 means 30% more events than usual, as docs/calendar.md defines it.

        Args:
            by: "type" or "id" adds that column, and gives the effects of each that has enough events for its own. The
                others follow the whole log, whose rows have no type or id.
        """
        return self.to_frame(self.explanation(by=by).table)

    # Keeping it up to date, and keeping it overnight.

    def update(
        self, events: Any, *, now: Any = None, drivers: Any = None, refit: bool = False, **reading: Any
    ) -> Forecaster:
        """Returns a new forecaster that has these events too. This one is not changed.

        Args:
            events: New rows with the log's columns, late ones included. None only moves `now` or adds `drivers`.
            now: The new time to forecast from. By default it moves to the last event.
            drivers: Newer rows of the drivers, which replace the stored ones wherever both have a row.
            refit: Learn the calendar and the comparisons between ids again, as `prepare` would from the whole log.
            reading: Options of `load_events` for this source alone, such as `query`.

        Raises:
            RepeatedBatchError: It has already taken these events.
        """
        calendar = self.calendar
        batch, own_drivers = read_update(
            pd.DataFrame() if events is None else events, self.log, calendar.drivers, reading
        )
        snapshot, updates = updated(self.snapshot, self.updates, batch, now, refit=refit)
        if calendar.drivers is None and refit:
            calendar = replace(calendar, drivers=drivers).read_for(snapshot.log)
        else:
            calendar = calendar.updated(own_drivers if drivers is None else drivers, snapshot.log)
        return Forecaster(replace(snapshot, calendar=calendar), updates, None, self.frame_type, self.is_quiet)

    def save(self, folder: str | os.PathLike) -> None:
        """Writes the forecaster to a folder, with its model and all of the log's data.

        It first learns what its questions will need. A kill or a full disk leaves the folder as it was.
        """
        with (saved := SavedFolder(folder)).locked():
            save_to(saved, self.snapshot, self.updates)

    @classmethod
    def load(cls, folder: str | os.PathLike, *, frame_type: str = "pandas") -> Forecaster:
        """Returns a saved forecaster. A folder that is damaged, or from a newer release, raises `CheckpointError`."""
        snapshot, updates, manifest = load_from(SavedFolder(folder))
        return cls(snapshot, updates, manifest["version"], _frame_type(frame_type, None))

    @classmethod
    def update_saved(
        cls, folder: str | os.PathLike, events: Any, *, current: Forecaster | None = None, **options: Any
    ) -> Forecaster:
        """Updates a saved forecaster in place, and returns it. Updates that come at once wait for each other.

        `options` are those of `update`. If `current` is still what the folder holds, the folder is not read again.
        """
        (saved := SavedFolder(folder)).manifest()  # so that no lock is left in a folder that is not ours
        with saved.locked():
            manifest = saved.manifest()
            old = current if current is not None and current.version == manifest["version"] else cls.load(folder)
            new = old.update(events, **options)
            kept = manifest if new.snapshot.earlier is not None else None
            return replace(new, version=save_to(saved, new.snapshot, new.updates, kept))

    # The same answers with what lies behind them, for the commands, the plots and the app.

    def count_forecast(self, *, drivers: Any = None, **question: Any) -> CountForecast:
        past, calendar, by = self.snapshot.counts, self._calendar(drivers), question.get("by")
        past = past if drivers is None else past.with_calendar(self.snapshot.parsed(calendar))
        has_customers = isinstance(by, str) and by == "id" and not self.snapshot.is_table_of_series
        question = {"warn": not self.is_quiet, "has_customers": has_customers} | question
        by_id = partial(id_count_columns, self.snapshot)
        return CountForecast.of(self.model, past, calendar=calendar, by_id=by_id, **question)

    def explanation(self, *, by: Any = None) -> Explanation:
        return Explanation.of(self.model, self.snapshot.counts, calendar=self.calendar, by=by, warn=not self.is_quiet)

    def histories(
        self, ids: Iterable[Any] | None = None, *, events: Any = None, drivers: Any = None, horizon: Any = None
    ) -> Histories:
        """Returns the ids that a question is about. With a `horizon`, it warns of drivers that do not cover it."""
        source = self.snapshot
        if events is not None:
            origin = source.latest if source.origin is None and source.shares_clock else source.origin
            log = events if isinstance(events, EventLog) else read_batch(events, self.log.reading.resolved)
            source = Snapshot(self.model, log, self.calendar, origin=origin, missing=source.missing)
        histories = Histories(self.snapshot, source, source.chosen_rows(ids), self._calendar(drivers, for_ids=True))
        if not self.is_quiet and (horizon is not None or histories.calendar.drivers is not None):
            now = self.snapshot.latest
            histories.calendar.review_drivers(self.log, now, now + (histories.horizon(horizon) or 0))
            if source.is_table_of_series and source.counts_for_ids is not None:
                source.counts_for_ids.warn_of_holes(["id"] * (len(source.log) > 1))
        return histories

    def to_frame(self, table: pd.DataFrame) -> Any:
        """Returns an answer as the kind of frame that was asked for."""
        if self.frame_type == "pandas":
            return table
        # Polars has neither periods nor columns of mixed types.
        is_mixed = [name != "embedding" and infer_dtype(each).startswith("mixed") for name, each in table.items()]
        as_text = table.columns[np.array(is_mixed) | [isinstance(each, pd.PeriodDtype) for each in table.dtypes]]
        return import_module("polars").from_pandas(table.astype(dict.fromkeys(as_text, "string")))

    def _calendar(self, drivers: Any, *, for_ids: bool = False) -> CalendarOptions:
        """Returns the calendar with a question's own drivers, from the end of what was observed."""
        if drivers is None:
            return self.calendar
        snapshot = self.snapshot
        now = snapshot.origin if isinstance(snapshot.origin, float) and not for_ids else snapshot.observed_until
        return self.calendar.with_coming(drivers, self.log, now)


def _frame_type(asked: str, source: Any) -> str:
    if asked not in ("pandas", "polars", "input"):
        raise InputError(f"`frame_type` must be 'pandas', 'polars' or 'input', not {asked!r}.")
    if asked == "polars" and find_spec("polars") is None:
        raise InputError("frame_type='polars' needs polars: run pip install polars.")
    if asked != "input":
        return asked
    if isinstance(source, Forecaster):
        return source.frame_type
    return "polars" if type(source).__module__.startswith("polars") else "pandas"


def _check_units(unit: str | None, other: str | None, name: str) -> None:
    if unit and other and unit != other:
        raise InputError(f"The log's times are read in {unit!r}, but those of {name} are in {other!r}.")
    if unit != other:
        known, unknown = ("the log", name) if unit else (name, "the log")
        warn_user(
            f"The times of {known} are in {unit or other!r}, but those of {unknown} are plain numbers. The answers are "
            "wrong unless the unit is the same. To be sure, read plain numbers with time_unit.",
            TimeUnitWarning,
        )
