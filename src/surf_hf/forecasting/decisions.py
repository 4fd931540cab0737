"""From forecasts of ids to lists that can be acted on: customers to win back, and cases that will miss a deadline."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surf_hf.clock.local_time import DAY, to_local
from surf_hf.forecasting import endings
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.reading import EventLog

if TYPE_CHECKING:
    from surf_hf.forecasting.forecaster import Forecaster

MIN_VISITS = 3  # from which a customer has a pace of their own
OVERDUE_GAPS = 2  # the silence, in mean gaps between their visits, from which they are overdue
MIN_ACTIVE = 0.25  # the chance of ever coming back, below which a customer is taken to be lost

LEVELS = (0.01, *(step / 20 for step in range(1, 20)), 0.99)  # between which the remaining time is interpolated
OUTLOOKS = ("probably late", "at risk", "already late", "on time")  # first those that can still be saved
PROBABLY, AT_RISK = 0.5, 0.1  # the chances of being late above which a case is called so


def win_back(forecaster: Forecaster, customers: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows of `customers` that are worth winning back, the highest past value first.

    Such a customer made at least three visits, has been silent for more than twice the mean gap between them, will
    probably not come within the horizon, and has at least one chance in four of ever coming back. With a horizon of a
    day or more, all the events of one day are one visit.

    Args:
        customers: The forecaster's `predict_df` with a `horizon`. The columns `visits`, `usual_gap` and `silence`
            are added.
    """
    past, horizon = forecaster.snapshot.past, customers["horizon"].max()
    by_day = past.axis.is_datetime and horizon >= pd.Timedelta(days=1)
    times = to_local(past.times, past.axis.timezone) // DAY if by_day else past.times
    is_visit = (np.diff(times, prepend=np.nan) != 0) | (np.diff(past.owners, prepend=-1) != 0)
    visits = np.bincount(past.owners[is_visit], minlength=len(past))[_ids(forecaster).get_indexer(customers["id"])]
    rows = customers.assign(
        visits=visits,
        usual_gap=(customers["last_time"] - customers["first_time"]) / np.maximum(visits - 1, 1),
        silence=customers["now"] - customers["last_time"],
    )
    is_overdue = (rows["visits"] >= MIN_VISITS) & (rows["silence"] > OVERDUE_GAPS * rows["usual_gap"])
    rows = rows[is_overdue & (rows["event_probability"] < 0.5) & (rows["active_probability"] >= MIN_ACTIVE)]
    return rows.sort_values("past_value" if "past_value" in rows else "events", ascending=False, kind="stable")


def are_open(log: EventLog, *, with_quiet: bool = False) -> np.ndarray:
    """Returns whether each id is open. A quiet case never closed, but has been silent too long to be expected back."""
    ended = endings.have_closed(log) if with_quiet else endings.have_ended(log, watched_until(log))
    return ~ended & (log.lengths > 0)


def watched_until(log: EventLog) -> np.ndarray:
    """Returns the end of each id's record. Ids that all start at time 0 have no common present."""
    shares_clock = log.axis.is_datetime or np.nan_to_num(log.first_times).any()
    lasts = np.nanmax(log.last_times) if shares_clock else log.last_times
    return np.where(np.isnan(log.watched_until), lasts, log.watched_until)


def open_cases(forecaster: Forecaster, *, with_quiet: bool = False, show_progress: bool = False) -> pd.DataFrame:
    """Returns `predict_df`'s rows for the open cases, with the remaining time at enough levels for `with_deadline`.

    They are the cases that the backlog counts as open. `stuck_probability` is the chance that one never moves again,
    and so stays open. It is 0 in a log whose cases can also end by going silent.

    Args:
        with_quiet: Count every case as open until it closes, however long it has been silent.
    """
    unclosed = _ids(forecaster)[are_open(forecaster.snapshot.past, with_quiet=True)]
    ids = unclosed if with_quiet else forecaster.open_ids
    asked = ids if len(ids) else _ids(forecaster)[:1]  # for the columns
    cases = forecaster.predict_df(
        ids=asked, quantiles=LEVELS, remaining=True, next_event=False, show_progress=show_progress
    ).head(len(ids))
    return cases.assign(stuck_probability=(1 - cases["active_probability"]) * (len(ids) >= len(unclosed)))


def with_deadline(cases: pd.DataFrame, deadline: Any) -> pd.DataFrame:
    """Returns the rows of `open_cases` in the order in which to chase them, with these columns first.

    `outlook` is "probably late", "at risk", "already late" or "on time", by `late_probability`: the chance of still
    being open at the deadline. `time_to_deadline`, `done_q50` and `done_q90` count from `now`. The last two are the
    times by which the case is done with a chance of 50% and of 90%, and are missing if it may never be.

    Args:
        deadline: The time allowed from a case's first event: such as "10D", or a number if the times are numbers.
    """
    has_dates = cases["now"].dtype.kind == "M"
    left = cases["first_time"] + (pd.Timedelta(deadline) if has_dates else deadline) - cases["now"]
    waits, chances = done_curves(cases)
    late = np.array([1 - np.interp(*each, left=0) for each in zip(_numbers(left), waits, chances, strict=True)])
    names = np.select([_numbers(left) < 0, late > PROBABLY, late > AT_RISK], [2, 0, 1], 3)
    found = {"outlook": pd.Categorical.from_codes(names, OUTLOOKS), "late_probability": late, "time_to_deadline": left}
    for level in (1 - PROBABLY, 1 - AT_RISK):
        done = np.array([np.interp(level, *each, right=np.inf) for each in zip(chances, waits, strict=True)])
        done = np.where(done < (1e9 if has_dates else 1e300), done, np.nan)
        found[f"done_{quantile_name(level)}"] = pd.to_timedelta(done, unit="s") if has_dates else done
    rows = cases.assign(**found)[["id", *found, *cases.columns.drop("id")]]
    order = ["outlook", "late_probability", "time_to_deadline"]
    return rows.sort_values(order, ascending=[True, False, True], ignore_index=True)


def done_curves(cases: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Returns waits from `now`, and the chance that each row of `open_cases` is done by then: `[cases, points]`."""
    quantiles = np.column_stack([_numbers(cases[f"remaining_{quantile_name(level)}"]) for level in LEVELS])
    waits = np.c_[np.zeros(len(cases)), np.nan_to_num(quantiles, nan=np.finfo(float).max)]  # too far for a duration
    moves, stuck = (cases[name].to_numpy(float)[:, None] for name in ("active_probability", "stuck_probability"))
    return waits, (1 - moves - stuck) + moves * np.array([0, *LEVELS])


def late_chances(cases: pd.DataFrame, deadline: Any, *, with_quiet: bool = False) -> np.ndarray:
    """Returns `late_probability` for rows of `predict_df` with `remaining=True` and `quantiles=LEVELS`, in order."""
    rows = cases.assign(id=np.arange(len(cases)), stuck_probability=(1 - cases["active_probability"]) * with_quiet)
    return with_deadline(rows, deadline).sort_values("id")["late_probability"].to_numpy()


def _ids(forecaster: Forecaster) -> pd.Index:
    """Returns the names of the ids of the forecaster's past, in its order."""
    return forecaster.snapshot.log.names[forecaster.snapshot.past_rows]


def _numbers(durations: pd.Series) -> np.ndarray:
    return (durations.dt.total_seconds() if durations.dtype.kind == "m" else durations).to_numpy(float)
