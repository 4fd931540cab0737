"""The table of `predict_df`: one row of answers for each id."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.features.horizon.attributes import latest_values
from surf_hf.forecasting.endings import NoEndingsWarning, any_seen_to_end
from surf_hf.forecasting.histories import Histories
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
from surf_hf.reading.report import listed

MAX_DEFAULT_TYPES = 100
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
        is_marked, axis = histories.snapshot.log.is_marked, histories.axis
        horizons = Horizons.of(histories, attrition=attrition)
        if remaining:
            _check_remaining(histories, horizons)
        answers, futures, found = None, None, {}
        if next_event or horizons is None or (length and horizons.needs_waits):
            answers = next_events(
                histories,
                levels=levels,
                horizon=length if horizons is None or horizons.needs_waits else None,
                type_numbers=list(numbers.values()) if is_marked else None,
                attrition=attrition,
                show_progress=show_progress,
            )
        if horizons is not None and (horizons.may_end or remaining or length):
            found = horizon_columns(horizons, levels, length, numbers, remaining, answers, show_progress)
        elif length is not None and answers is not None:
            sampling: dict[str, Any] = {"num_samples": num_samples, "max_events": max_events, "seed": seed}
            futures = sample_futures(histories, answers, length, **sampling, show_progress=show_progress)
            found = _sampled_columns(futures, answers, levels, numbers)

        event_counts, by_type = histories.sequences.lengths, {}
        columns: dict[str, Any] = {
            "id": histories.ids,
            "events": event_counts if histories.source.log.counts is None else _totals(histories),
            "last_time": pd.Series(axis.to_instants(histories.sequences.last_times)).where(event_counts > 0),
            "now": axis.to_instants(histories.nows),
            "active_probability": np.ones(len(histories)) if answers is None else answers.departures.active,
        }
        if next_event and answers is not None:
            columns |= _next_columns(histories, answers, levels, found)
            by_type = {f"next_type_probability[{label}]": answers.type_chances[:, n] for n, label in enumerate(numbers)}
        found |= {name: axis.to_durations(waits) for name, waits in found.items() if name.startswith("remaining_")}
        if length is not None:
            columns["horizon"] = axis.to_durations(np.full(len(histories), length))
        columns |= {name: column for name, column in found.items() if "[" not in name} | by_type | found
        return cls(histories, length, futures, pd.DataFrame(columns | _past_columns(histories, columns)))


def _totals(histories: Histories) -> np.ndarray:
    totals = histories.source.row_sizes[0, histories.rows]
    return totals.round().astype(np.int64) if histories.source.is_whole else totals


def _check_remaining(histories: Histories, horizons: Horizons | None) -> None:
    histories.model.config.format.require("remaining")
    log, fitted = histories.snapshot.log, histories.snapshot.fitted
    if (log.lengths.max() == 1 or len(log) == 1) and (steps := log.reading.step_candidates):
        raise InputError(
            f"`remaining` needs each case's steps as events, but this file has one row a case, with the times "
            f"{listed(steps)}. Pass step_columns={steps!r}."
        )
    if horizons is None:
        raise InputError("`remaining` needs a log of at least three events, not all at one time, or `context`.")
    if not fitted.keep(any_seen_to_end, lambda: any_seen_to_end(*fitted.peers)):
        warnings.warn(
            "Hardly any id of this log was seen to end, so the `remaining` times only say that the end is far off. "
            "They suit cases that close, in a log long enough to show some closing.",
            NoEndingsWarning,
            stacklevel=4,
        )


def horizon_columns(
    horizons: Horizons,
    levels: np.ndarray,
    horizon: float | None,
    type_numbers: dict[str, int],
    remaining: bool,
    answers: NextEvents | None,
    show_progress: bool,
) -> Columns:
    """Returns the columns that the horizon network gives. Remaining times are numbers on the log's axis."""
    histories, prepared, found = horizons.histories, horizons.histories.prepared, {}
    for batch in horizons.batches(horizon, show_progress=show_progress):
        nows = histories.nows[batch.places]
        columns = {"active_probability": batch.active if horizons.may_end else np.ones(len(nows))}
        if horizon is not None:
            columns |= _count_columns(horizons, batch, answers, levels, horizon, type_numbers)
        if remaining:
            waits = batch.remaining(levels)
            if prepared.has_whole_days:
                waits = prepared.whole_days_from(nows, batch.timers.nows + np.maximum(waits, DAY / 8))
            columns |= quantile_columns("remaining", levels, waits)
        for name, values in columns.items():
            if name not in found:
                found[name] = np.zeros(len(histories), values.dtype)
            found[name][batch.places] = values
    return found


def _count_columns(
    horizons: Horizons,
    batch: IdBatch,
    answers: NextEvents | None,
    levels: np.ndarray,
    horizon: float,
    type_numbers: dict[str, int],
) -> Columns:
    histories, rows = horizons.histories, batch.places
    reach = histories.prepared.reach(histories.nows[rows], horizon)
    within = horizons.within(batch, reach, np.ones(len(reach)) if answers is None else answers.chances[rows])
    means, quantiles = within.count_means, within.count_quantiles(levels)
    columns = {"event_probability": within.chances, "count_mean": means} | quantile_columns("count", levels, quantiles)
    if horizons.may_end and histories.source.is_table_of_series:
        columns["active_probability"] = np.maximum(batch.active, within.chances)
    if histories.prepared.has_values:
        is_known = horizons.population.units.has_values
        columns["value_mean"] = within.value_means * is_known
        columns |= quantile_columns("value", levels, within.value_quantiles(levels) * is_known)
    if type_numbers:
        by_type = batch.type_shares(within, list(type_numbers.values()))
        variances = within.count_variances()
        for label, shares in zip(type_numbers, by_type.T, strict=True):
            part = np.minimum(share_quantiles(means, variances, np.minimum(shares, 1), levels), quantiles)
            columns[f"count_mean[{label}]"] = means * shares
            columns |= quantile_columns(
                "count", levels, np.where(shares[:, None] > ONLY_TYPE, quantiles, part), f"[{label}]"
            )
    return columns


def _next_columns(
    histories: Histories, answers: NextEvents, levels: np.ndarray, found: dict[str, np.ndarray]
) -> dict[str, Any]:
    # The next event is no later than the last. After a long silence, the horizon network is the better judge.
    names, axis = [quantile_name(level) for level in levels], histories.axis
    waits = {
        name: np.minimum(wait, found.get(f"remaining_{name}", np.inf))
        for name, wait in zip(names, answers.waits.T, strict=True)
    }
    columns = {f"next_time_{name}": axis.to_instants(histories.nows + wait) for name, wait in waits.items()}
    columns |= {f"wait_{name}": axis.to_durations(wait) for name, wait in waits.items()}
    if histories.snapshot.log.is_marked:
        columns["next_type"] = np.array(histories.prepared.labels, object)[answers.likeliest_types]
        columns["next_type_probability"] = answers.likeliest_chances
    if histories.prepared.has_values:
        columns |= quantile_columns("next_value", levels, answers.values)
    return columns


def _sampled_columns(
    futures: Futures, answers: NextEvents, levels: np.ndarray, type_numbers: dict[str, int]
) -> dict[str, np.ndarray]:
    def named(counts: Counts, suffix: str = "") -> dict[str, np.ndarray]:
        return {f"count_mean{suffix}": counts.mean()} | quantile_columns(
            "count", levels, counts.quantiles(levels), suffix
        )

    total = Counts.of(futures, answers.chances)
    columns = {"event_probability": answers.chances} | named(total)
    for (label, number), chances in zip(type_numbers.items(), answers.type_chances.T, strict=True):
        columns |= named(total.of_type(futures.counts(number), chances), f"[{label}]")
    return columns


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


def _past_columns(histories: Histories, taken: Collection[str]) -> dict[str, Any]:
    """Returns what is already known of each id. An attribute goes under its own name, unless that is `taken`."""
    log = histories.sequences
    has_events, lasts = log.lengths > 0, log.offsets[1:] - 1

    def latest(column: Any) -> Any:
        return pd.api.extensions.take(column, np.where(has_events, lasts, -1), allow_fill=True)

    columns = {
        "first_time": pd.Series(histories.axis.to_instants(np.r_[log.times, np.nan][log.offsets[:-1]])).where(
            has_events
        )
    }
    if log.is_marked:
        columns["last_type"] = latest(np.array(log.labels, object)[log.codes])
    if log.values is not None and histories.prepared.has_values:
        columns["past_value"] = np.bincount(log.owners, np.nan_to_num(log.values), len(log))
    for name, column in log.attributes.items():
        found = latest(column[latest_values(log, name)])
        title = f"attribute[{name}]" if name in taken or name in columns else name
        columns[title] = np.asarray(found, object) if isinstance(found, pd.Categorical) else found
    return columns
