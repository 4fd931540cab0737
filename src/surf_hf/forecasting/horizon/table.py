"""The table of `predict_df`: one row of answers for each id."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.caching import kept
from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.features.horizon.attributes import latest_values
from surf_hf.forecasting.endings import NoEndingsWarning, any_seen_to_end
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.horizon.horizons import Horizons, IdBatch
from surf_hf.forecasting.horizon.next_events import Counts, Futures, NextEvents, next_events, sample_futures
from surf_hf.forecasting.quantile_columns import (
    QUANTILES,
    check_whole_numbers,
    checked_levels,
    quantile_columns,
    quantile_name,
    share_quantiles,
)
from surf_hf.reading.report import listed, warn_user

MAX_DEFAULT_TYPES = 100
MAX_COPIED = 200_000  # rows. A larger table keeps its columns apart, as joining them takes twice the memory
ONLY_TYPE = 0.999  # the share above which a type's count is the whole count
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class LogForecast:
    """`predict_df`'s table, with the futures behind it if it was sampled."""

    histories: Histories
    horizon: float | None
    futures: Futures | None
    table: pd.DataFrame

    @classmethod
    def of(
        cls,
        histories: Histories,
        *,
        horizon: Any,
        quantiles: ArrayLike = QUANTILES,
        types: Iterable[Any] | None = None,
        attrition: bool = True,
        remaining: bool = False,
        next_event: bool = True,
        num_samples: int | None = None,
        max_events: int | None = None,
        seed: int | None = None,
        show_progress: bool = False,
    ) -> LogForecast:
        check_whole_numbers(num_samples=num_samples, max_events=max_events, seed=seed)
        levels, length, numbers = checked_levels(quantiles), histories.horizon(horizon), _type_numbers(histories, types)
        horizons, futures = Horizons.of(histories, length, attrition=attrition), None
        question = Question(levels, length, numbers, attrition, remaining, next_event)
        if remaining:
            _check_remaining(histories, horizons)
        if horizons is None and length is not None:
            answers = question.next_events(histories, [length])
            sampling: dict[str, Any] = {"num_samples": num_samples, "max_events": max_events, "seed": seed}
            futures = sample_futures(histories, answers, length, **sampling, show_progress=show_progress)
            found = question.next_columns(histories, answers, {}) | question.sampled_columns(futures, answers)
        else:
            parts = histories.in_batches(partial(question.columns, horizons), show_progress=show_progress)
            found = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        return cls(histories, length, futures, _table(histories, found))


@dataclass(frozen=True)
class Question:
    """The checked arguments of `predict_df`. Its columns have times and waits as numbers on the log's axis."""

    levels: np.ndarray
    horizon: float | None
    types: dict[str, int]  # those that get columns, each with its number
    attrition: bool
    remaining: bool
    next_event: bool

    def columns(self, horizons: Horizons | None, histories: Histories) -> Columns:
        """Returns the networks' answers for one batch of ids."""
        if horizons is None:
            return self.next_columns(histories, self.next_events(histories, []), {})
        waits = [self.horizon] if self.horizon and horizons.needs_waits else []
        answers = self.next_events(histories, waits) if self.next_event or waits else None
        found = {"active_probability": np.ones(len(histories))}
        if horizons.may_end or self.remaining or self.horizon:
            batch = horizons.predict(histories)
            if horizons.may_end:
                found["active_probability"] = batch.active
            if self.horizon:
                found |= self._count_columns(batch, self.horizon, answers.chances[:, 0] if answers and waits else None)
            if self.remaining:
                found |= quantile_columns("remaining", self.levels, _remaining(batch, self.levels))
        return found if answers is None else self.next_columns(histories, answers, found) | found

    def next_events(self, histories: Histories, horizons: list[float]) -> NextEvents:
        numbers = list(self.types.values()) if histories.snapshot.log.is_marked else None
        return next_events(histories, self.levels, horizons, numbers, attrition=self.attrition)

    def next_columns(self, histories: Histories, answers: NextEvents, found: Columns) -> Columns:
        columns, waits = {"active_probability": answers.departures.active}, answers.waits
        if not self.next_event:
            return columns
        if self.remaining:  # the next event is no later than the last, which is the better judged after a long silence
            waits = np.minimum(waits, np.transpose([found[f"remaining_{quantile_name(x)}"] for x in self.levels]))
        columns |= quantile_columns("next_time", self.levels, histories.nows[:, None] + waits)
        columns |= quantile_columns("wait", self.levels, waits)
        if histories.snapshot.log.is_marked:
            columns["next_type"] = np.array(histories.prepared.labels, object)[answers.likeliest_types]
            columns["next_type_probability"] = answers.likeliest_chances
        if histories.prepared.has_values:
            columns |= quantile_columns("next_value", self.levels, answers.values)
        by_type = zip(self.types, answers.type_chances.T, strict=True)
        return columns | {f"next_type_probability[{label}]": chances for label, chances in by_type}

    def _count_columns(self, batch: IdBatch, horizon: float, wait_chances: np.ndarray | None) -> Columns:
        histories, levels, within = batch.histories, self.levels, batch.within(horizon, wait_chances)
        means, quantiles = within.count_means, within.count_quantiles(levels)
        columns = {"horizon": np.full(len(means), horizon), "event_probability": within.chances}
        columns |= self._counts(means, quantiles)
        if batch.horizons.may_end and histories.source.is_table_of_series:
            columns["active_probability"] = np.maximum(batch.active, within.chances)
        if histories.prepared.has_values:
            columns["value_mean"] = within.value_means * within.units.has_values
            columns |= quantile_columns("value", levels, within.value_quantiles(levels) * within.units.has_values)
        if self.types:
            by_type, variances = batch.type_shares(within, list(self.types.values())), within.count_variances()
            for label, shares in zip(self.types, by_type.T, strict=True):
                part = np.minimum(share_quantiles(means, variances, np.minimum(shares, 1), levels), quantiles)
                part = np.where(shares[:, None] > ONLY_TYPE, quantiles, part)
                columns |= self._counts(means * shares, part, f"[{label}]")
        return columns

    def sampled_columns(self, futures: Futures, answers: NextEvents) -> Columns:
        total = Counts.of(futures, chances := answers.chances[:, 0])
        columns = {"horizon": np.full(len(chances), self.horizon), "event_probability": chances}
        columns |= self._counts(total.mean(), total.quantiles(self.levels))
        for (label, number), type_chances in zip(self.types.items(), answers.type_chances.T, strict=True):
            own = total.of_type(futures.counts(number), type_chances)
            columns |= self._counts(own.mean(), own.quantiles(self.levels), f"[{label}]")
        return columns

    def _counts(self, means: np.ndarray, quantiles: np.ndarray, suffix: str = "") -> Columns:
        return {f"count_mean{suffix}": means} | quantile_columns("count", self.levels, quantiles, suffix)


def _remaining(batch: IdBatch, levels: np.ndarray) -> np.ndarray:
    prepared, waits = batch.histories.prepared, batch.remaining(levels)
    if not prepared.has_whole_days:
        return waits
    return prepared.whole_days_from(batch.histories.nows, batch.timers.nows + np.maximum(waits, DAY / 8))


def _table(histories: Histories, answers: Columns) -> pd.DataFrame:
    """Returns the answers, with dates and durations, between the columns of what is already known of each id."""
    log, axis, sizes = histories.sequences, histories.axis, histories.row_sizes
    has_events, totals = log.lengths > 0, log.lengths if sizes is None else sizes.totals
    columns: dict[str, Any] = {
        "id": histories.ids,
        "events": totals.round().astype(np.int64) if histories.source.is_whole else totals,
        "last_time": pd.Series(axis.to_instants(log.last_times)).where(has_events),
        "now": axis.to_instants(histories.nows),
    }
    for name in sorted(answers, key=lambda name: "[" in name):
        if name.startswith(("wait_", "remaining_", "horizon")):
            columns[name] = axis.to_durations(answers[name])
        else:
            columns[name] = axis.to_instants(answers[name]) if name.startswith("next_time_") else answers[name]

    def latest(column: Any) -> Any:
        return pd.api.extensions.take(column, np.where(has_events, log.offsets[1:] - 1, -1), allow_fill=True)

    columns["first_time"] = pd.Series(axis.to_instants(np.r_[log.times, np.nan][log.offsets[:-1]])).where(has_events)
    if log.is_marked:
        columns["last_type"] = latest(np.array(log.labels, object)[log.codes])
    if log.values is not None and histories.model.config.format.reads_values:
        columns["past_value"] = np.bincount(log.owners, np.nan_to_num(log.values), len(log))
    for name, column in log.attributes.items():
        found = latest(column[latest_values(log, name)])
        title = f"attribute[{name}]" if name in columns else name
        columns[title] = np.asarray(found, object) if isinstance(found, pd.Categorical) else found
    return pd.DataFrame(columns, copy=len(histories) <= MAX_COPIED)


def _check_remaining(histories: Histories, horizons: Horizons | None) -> None:
    histories.model.config.format.require("remaining")
    log = histories.snapshot.log
    if (log.lengths.max() == 1 or len(log) == 1) and (steps := log.reading.step_candidates):
        raise InputError(
            f"`remaining` needs each case's steps as events, but this file has one row a case, with the times "
            f"{listed(steps)}. Pass step_columns={steps!r}."
        )
    if horizons is None:
        raise InputError("`remaining` needs a log of at least three events, not all at one time, or `context`.")
    if not _has_endings(histories.snapshot.fitted):
        warn_user(
            "Hardly any id of this log was seen to end, so the `remaining` times only say that the end is far off. "
            "They suit cases that close, in a log long enough to show some closing.",
            NoEndingsWarning,
        )


@kept
def _has_endings(snapshot: Snapshot) -> bool:
    return any_seen_to_end(*snapshot.peers)


def _type_numbers(histories: Histories, types: Iterable[Any] | None) -> dict[str, int]:
    """Returns the types that get columns, each with its number."""
    fitted = histories.snapshot.fitted
    known = {label: number for number, label in enumerate(fitted.prepared.labels)} if fitted.past.is_marked else {}
    if types is None:
        return {label: known[label] for label in fitted.commonest_types[:MAX_DEFAULT_TYPES]} if known else {}
    labels = [types] if isinstance(types, str) else [str(label) for label in types]
    for label in labels:
        if label not in known:
            raise InputError(f"`types` names {label!r}, but the log has no such type up to `now`.")
    return {label: known[label] for label in labels}
