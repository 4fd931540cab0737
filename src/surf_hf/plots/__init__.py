"""Pictures of forecasts. They need matplotlib, the 'plot' extra.

Each plot of a log takes a model and the log, or a prepared `Forecaster` in place of the log or of both.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.anomalies import anomalies_of
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.quantile_columns import check_whole_numbers
from surf_hf.plots.anomalies import draw_anomalies
from surf_hf.plots.calibration import draw_calibration, draw_reliability
from surf_hf.plots.canvas import SQUARE, axes_or_new, figure_of
from surf_hf.plots.effects import draw_effects, effects_size
from surf_hf.plots.fan import draw_fan
from surf_hf.plots.intensity import NUM_EVENTS, draw_intensity
from surf_hf.plots.periods import draw_backlog, draw_counts
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.signatures import passes_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from surf_hf.evaluation.backtest import Backtest
    from surf_hf.serialization.checkpoint_model import SurFCheckpointModel

__all__ = [
    "plot_anomalies",
    "plot_backlog",
    "plot_calibration",
    "plot_counts",
    "plot_effects",
    "plot_forecast",
    "plot_intensity",
    "plot_reliability",
]


@passes_on(ReadingOptions)
def plot_forecast(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    horizon: Any = "auto",
    now: Any = None,
    ids: Iterable[Any] | None = None,
    context: Any = None,
    attrition: bool = True,
    values: bool = False,
    remaining: bool = False,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Figure:
    """Draws the running count of events, of all `ids` together, with a fan of its futures. New ids are left out.

    If the log goes on after `now`, what came is drawn over the fan. One id's fan ends at `predict_df`'s quantiles.
    That of several is centred on the sum of their means, and allows for spells in which all are busy or all quiet.

    Args:
        values: Draw the running sum of the values instead.
        remaining: Mark when one id's last event is likely to come. The default horizon then reaches past it. The other
            arguments are as in `predict_df`.
    """
    if horizon is None:
        raise InputError("A plot of the forecast needs a `horizon`.")
    sampling: dict[str, Any] = {"num_samples": num_samples, "max_events": max_events, "seed": seed}
    check_whole_numbers(**sampling)
    days = CalendarOptions(calendar, holidays, closed, drivers)
    forecaster = Forecaster.prepare(model, source, now=now, calendar=days, context=context, **reading)
    histories, ax = forecaster.histories(ids, horizon=horizon), axes_or_new(ax)
    draw_fan(ax, histories, horizon, values=values, remaining=remaining, attrition=attrition, **sampling)
    return figure_of(ax)


@passes_on(ReadingOptions)
def plot_counts(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    freq: Any = None,
    horizon: Any = None,
    now: Any = None,
    by: Any = None,
    totals: Any = False,
    values: bool = False,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    missing: str | None = None,
    include_current: bool = False,
    seed: int | None = None,
    ax: Axes | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Figure:
    """Draws the whole log's events in each past period, and the bands of `predict_counts` for the coming ones.

    If the log goes on after `now`, what came is drawn over the bands. The period under way is drawn as what came
    plus what is still to come. Periods in which a flag among the drivers is on are marked.

    Args:
        by: Gives a panel to each of the four series with the largest forecast. With `totals`, the first is the total.
        values: Draw the sum of each period's values instead. The other arguments are as in `predict_counts`.
    """
    days = CalendarOptions(calendar, holidays, closed, drivers)
    forecaster = Forecaster.prepare(model, source, now=now, calendar=days, missing=missing, by=by, **reading)
    question = {"freq": freq, "horizon": horizon, "by": by, "totals": totals, "include_current": include_current}
    return figure_of(draw_counts(ax, forecaster, values=values, seed=seed, **question))


@passes_on(ReadingOptions)
def plot_backlog(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    freq: Any = None,
    horizon: Any = None,
    now: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    seed: int | None = None,
    ax: Axes | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Figure:
    """Draws the cases that were open at the end of each past period, and the bands of `predict_backlog`."""
    days = CalendarOptions(calendar, holidays, closed, drivers)
    forecaster = Forecaster.prepare(model, source, now=now, calendar=days, **reading)
    return figure_of(draw_backlog(ax, forecaster, freq=freq, horizon=horizon, seed=seed))


@passes_on(ReadingOptions)
def plot_effects(
    model: SurFCheckpointModel | Forecaster,
    df: Any = None,
    *,
    drivers: Any = None,
    holidays: Any = None,
    closed: Any = None,
    now: Any = None,
    by: Any = None,
    ax: Axes | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Figure:
    """Draws the factors of `explain` with their 80% intervals, in a panel for each effect.

    Args:
        by: Gives a colour to each of the four largest series. The other arguments are as in `explain`.
    """
    days = CalendarOptions(None, holidays, closed, drivers)
    explanation = Forecaster.prepare(model, df, now=now, calendar=days, by=by, **reading).explanation(by=by)
    ax = axes_or_new(ax, effects_size(explanation))
    draw_effects(ax, explanation)
    return figure_of(ax)


@passes_on(ReadingOptions)
def plot_intensity(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    id: Any = None,
    num_events: int = NUM_EVENTS,
    now: Any = None,
    context: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    ax: Axes | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Figure:
    """Draws the model's rate of events at each instant of one id's last `num_events`; by default the busiest id's."""
    if not (isinstance(num_events, int) and num_events > 1):
        raise InputError(f"`num_events` must be a whole number of at least 2, not {num_events!r}.")
    days = CalendarOptions(calendar, holidays, closed, drivers)
    forecaster, ax = (
        Forecaster.prepare(model, source, now=now, calendar=days, context=context, **reading),
        axes_or_new(ax),
    )
    draw_intensity(ax, forecaster.histories(None if id is None else [id]), num_events=num_events)
    return figure_of(ax)


@passes_on(ReadingOptions)
def plot_anomalies(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    threshold: float | None = None,
    now: Any = None,
    ids: Iterable[Any] | None = None,
    context: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    missing: str | None = None,
    ax: Axes | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Figure:
    """Draws the log's counts with the findings of `find_anomalies` marked, and a close-up of the first."""
    days = CalendarOptions(calendar, holidays, closed, drivers)
    forecaster = Forecaster.prepare(model, source, now=now, calendar=days, context=context, missing=missing, **reading)
    return figure_of(draw_anomalies(ax, anomalies_of(forecaster, threshold=threshold, ids=ids)))


def plot_calibration(result: Backtest, *, ax: Axes | None = None) -> Figure:
    """Draws how often the outcomes of a backtest fell below each forecast quantile. The diagonal is ideal."""
    ax = axes_or_new(ax, SQUARE)
    draw_calibration(ax, result)
    return figure_of(ax)


def plot_reliability(result: Backtest, *, ax: Axes | None = None) -> Figure:
    """Draws how often the ids that a backtest gave some chance of an event within the horizon had one."""
    ax = axes_or_new(ax, SQUARE)
    draw_reliability(ax, result)
    return figure_of(ax)
