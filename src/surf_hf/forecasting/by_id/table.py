"""An event log in, a data frame out: one row of answers for each id."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.errors import InputError
from surf_hf.forecasting.by_id.next_events import next_events, sample_futures
from surf_hf.forecasting.by_id.sampled_counts import Counts, Futures
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.log_cutoff import LogCutoff, check_whole_numbers
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel

QUANTILES = (0.1, 0.5, 0.9)
MAX_DEFAULT_TYPES = 100


def predict_df(
    model: SurFPreTrainedModel,
    df: Any,
    *,
    horizon: Any = None,
    now: Any = None,
    quantiles: ArrayLike = QUANTILES,
    ids: Iterable[Any] | None = None,
    types: Iterable[Any] | None = None,
    context: Any = None,
    attrition: bool = True,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    show_progress: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """For each id, when its next event is due and of what type, and how many events come within a horizon.

    docs/forecasting.md lists the columns.

    Args:
        df: A data frame, a path, or anything else that `load_events` reads.
        horizon: A duration such as "7d", a number in the unit of the times, or "auto" for one that suits the log.
            Without it only the next event is forecast, which takes no sampling.
        now: The moment to forecast from. Nothing after it is read. By default it is the last event of the whole
            log, so that an id's silence since its own last event counts. "last" is each id's own last event, which
            is also the default where every id starts at time 0.
        quantiles: The levels at which times and counts are given.
        ids: Forecast only these. The others still serve as context.
        types: The types that get columns of their own; by default the 100 commonest.
        context: Another log of the same kind, which is read but not forecast.
        attrition: In a log of several ids, allow that an id may have stopped for good, as often as the log's own
            silences suggest.
        num_samples: Sampled futures for each id; by default from 10 to 100, fewer for a larger or busier log.
        max_events: The cap on one sampled future; by default ten times what the busiest id's pace suggests.
        reading: The options of `load_events`, such as `time_column`, `type_column` and `id_column`.
    """
    cutoff = CheckedLog.read(model, df, context, **reading).cutoff(now, ids)
    return LogForecast.of(
        cutoff,
        horizon=horizon,
        quantiles=quantiles,
        types=types,
        attrition=attrition,
        num_samples=num_samples,
        max_events=max_events,
        seed=seed,
        show_progress=show_progress,
    ).table


@dataclass(frozen=True)
class LogForecast:
    """`predict_df`'s table, with the futures behind it."""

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
        num_samples: int | None = None,
        max_events: int | None = None,
        seed: int | None = None,
        show_progress: bool = False,
    ) -> LogForecast:
        check_whole_numbers(num_samples=num_samples, max_events=max_events, seed=seed)
        levels, length, numbers = _levels(quantiles), cutoff.horizon(horizon), _type_numbers(cutoff, types)
        is_marked, prepared, axis = cutoff.past.is_marked, cutoff.prepared, cutoff.axis
        answers = next_events(
            cutoff,
            levels=levels,
            horizon=length,
            type_numbers=list(numbers.values()) if is_marked else None,
            attrition=attrition,
            show_progress=show_progress,
        )
        names, event_counts = [quantile_name(level) for level in levels], np.diff(cutoff.sequences.offsets)
        columns: dict[str, Any] = {
            "id": cutoff.ids,
            "events": event_counts,
            "last_time": pd.Series(axis.to_instants(prepared.last_times)).where(event_counts > 0),
            "now": axis.to_instants(cutoff.nows),
            "active_probability": answers.active,
        }
        waits = dict(zip(names, answers.waits.T, strict=True))
        columns |= {f"next_time_{name}": axis.to_instants(cutoff.nows + wait) for name, wait in waits.items()}
        columns |= {f"wait_{name}": axis.to_durations(wait) for name, wait in waits.items()}
        if is_marked:
            columns["next_type"] = np.array(prepared.labels, object)[answers.likeliest_types]
            columns["next_type_probability"] = answers.likeliest_chances
        by_type = dict(zip(numbers, answers.type_chances.T, strict=True))

        def count_columns(counts: Counts, suffix: str = "") -> dict[str, np.ndarray]:
            found = dict(zip(["mean", *names], [counts.mean(), *counts.quantiles(levels).T], strict=True))
            return {f"count_{name}{suffix}": values for name, values in found.items()}

        futures, typed = None, {f"next_type_probability[{label}]": chances for label, chances in by_type.items()}
        if length is not None:
            futures = sample_futures(
                cutoff,
                answers,
                length,
                num_samples=num_samples,
                max_events=max_events,
                seed=seed,
                show_progress=show_progress,
            )
            total = Counts.of(futures, answers.chances)
            columns["horizon"] = axis.to_durations(np.full(len(cutoff), length))
            columns |= {"event_probability": answers.chances} | count_columns(total)
            for label, number in numbers.items():
                typed |= count_columns(total.of_type(futures.counts(number), by_type[label]), f"[{label}]")
        return cls(cutoff, length, futures, pd.DataFrame(columns | typed))


def quantile_name(level: float) -> str:
    return f"q{100 * level:.10g}"


def _levels(quantiles: ArrayLike) -> np.ndarray:
    levels = np.asarray(quantiles).ravel()
    if levels.dtype.kind != "f" or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"`quantiles` must be numbers above 0 and below 1, such as 0.1 and 0.9, not {quantiles!r}.")
    return np.unique(levels)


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
