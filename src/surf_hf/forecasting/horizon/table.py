"""An event log in, a data frame out: one row of answers for each id."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.errors import InputError
from surf_hf.forecasting.endings import any_seen_to_end
from surf_hf.forecasting.horizon.direct_columns import direct_columns
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.next_events import NextEvents, next_events, sample_futures
from surf_hf.forecasting.horizon.past_columns import past_columns
from surf_hf.forecasting.horizon.sampled_counts import Counts, Futures
from surf_hf.forecasting.log_cutoff import LogCutoff, check_whole_numbers
from surf_hf.forecasting.quantile_columns import QUANTILES, checked_levels, quantile_columns, quantile_name
from surf_hf.reading.report import listed

MAX_DEFAULT_TYPES = 100


class NoEndingsWarning(UserWarning):
    """Remaining times were asked of a log whose ids do not seem to end."""


@dataclass(frozen=True)
class LogForecast:
    """`predict_df`'s table, with the futures behind it if it was sampled."""

    cutoff: LogCutoff
    horizon: float | None
    futures: Futures | None
    table: pd.DataFrame

    @classmethod
    def of(
        cls,
        cutoff: LogCutoff,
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
        levels, length, numbers = checked_levels(quantiles), cutoff.horizon(horizon), _type_numbers(cutoff, types)
        is_marked, axis = cutoff.past.is_marked, cutoff.axis
        horizons = Horizons.of(cutoff, attrition=attrition)
        if remaining:
            _check_remaining(cutoff, horizons)
        answers, futures, found = None, None, {}
        if next_event or horizons is None:
            answers = next_events(
                cutoff,
                levels=levels,
                horizon=length if horizons is None or horizons.needs_waits else None,
                type_numbers=list(numbers.values()) if is_marked else None,
                attrition=attrition,
                show_progress=show_progress,
            )
        if horizons is not None and (horizons.may_end or remaining or length):
            asked: dict[str, Any] = {
                "levels": levels,
                "horizon": length,
                "type_numbers": numbers,
                "remaining": remaining,
            }
            found = direct_columns(horizons, **asked, answers=answers, show_progress=show_progress)
        elif length is not None and answers is not None:
            sampling: dict[str, Any] = {"num_samples": num_samples, "max_events": max_events, "seed": seed}
            futures = sample_futures(cutoff, answers, length, **sampling, show_progress=show_progress)
            found = _sampled_columns(futures, answers, levels, numbers)

        event_counts, by_type = cutoff.sequences.lengths, {}
        columns: dict[str, Any] = {
            "id": cutoff.ids,
            "events": event_counts,
            "last_time": pd.Series(axis.to_instants(cutoff.sequences.last_times)).where(event_counts > 0),
            "now": axis.to_instants(cutoff.nows),
            "active_probability": np.ones(len(cutoff)) if answers is None else answers.departures.active,
        }
        if next_event and answers is not None:
            columns |= _next_columns(cutoff, answers, levels, found)
            by_type = {f"next_type_probability[{label}]": answers.type_chances[:, n] for n, label in enumerate(numbers)}
        found |= {name: axis.to_durations(waits) for name, waits in found.items() if name.startswith("remaining_")}
        if length is not None:
            columns["horizon"] = axis.to_durations(np.full(len(cutoff), length))
        columns |= {name: column for name, column in found.items() if "[" not in name} | by_type | found
        return cls(cutoff, length, futures, pd.DataFrame(columns | past_columns(cutoff, columns)))


def _check_remaining(cutoff: LogCutoff, horizons: Horizons | None) -> None:
    cutoff.model.config.format.require("remaining")
    log = cutoff.snapshot.log
    if (log.lengths.max() == 1 or len(log) == 1) and (steps := log.reading.step_candidates):
        raise InputError(
            f"`remaining` needs each case's steps as events, but this file has one row a case, with the times "
            f"{listed(steps)}. Pass step_columns={steps!r}."
        )
    if horizons is None:
        raise InputError("`remaining` needs a log of at least three events, not all at one time, or `context`.")
    if not any_seen_to_end(horizons.scaled.wall, horizons.scaled.nows):
        warnings.warn(
            "Hardly any id of this log was seen to end, so the `remaining` times only say that the end is far off. "
            "They suit cases that close, in a log long enough to show some closing.",
            NoEndingsWarning,
            stacklevel=4,
        )


def _next_columns(
    cutoff: LogCutoff, answers: NextEvents, levels: np.ndarray, found: dict[str, np.ndarray]
) -> dict[str, Any]:
    # The next event is no later than the last. After a long silence, the horizon network is the better judge.
    names, axis = [quantile_name(level) for level in levels], cutoff.axis
    waits = {
        name: np.minimum(wait, found.get(f"remaining_{name}", np.inf))
        for name, wait in zip(names, answers.waits.T, strict=True)
    }
    columns = {f"next_time_{name}": axis.to_instants(cutoff.nows + wait) for name, wait in waits.items()}
    columns |= {f"wait_{name}": axis.to_durations(wait) for name, wait in waits.items()}
    if cutoff.past.is_marked:
        columns["next_type"] = np.array(cutoff.prepared.labels, object)[answers.likeliest_types]
        columns["next_type_probability"] = answers.likeliest_chances
    if cutoff.prepared.has_values:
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


def _type_numbers(cutoff: LogCutoff, types: Iterable[Any] | None) -> dict[str, int]:
    """The labels that get columns, each with its place among the task's."""
    past = cutoff.past
    known = {label: number for number, label in enumerate(cutoff.prepared.labels)} if past.is_marked else {}
    if types is None:
        commonest = np.argsort(-np.bincount(past.codes), kind="stable")[:MAX_DEFAULT_TYPES]
        return {past.labels[code]: known[past.labels[code]] for code in commonest} if known else {}
    labels = [types] if isinstance(types, str) else [str(label) for label in types]
    for label in labels:
        if label not in known:
            raise InputError(f"`types` names {label!r}, but the log has no such type up to `now`.")
    return {label: known[label] for label in labels}
