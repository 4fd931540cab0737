"""Pictures of forecasts. They need matplotlib, the 'plot' extra."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from surf_hf.errors import InputError
from surf_hf.forecasting.by_id.table import LogForecast
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.plots.calibration import draw_calibration
from surf_hf.plots.canvas import axes_or_new, figure_of
from surf_hf.plots.fan import draw_fan
from surf_hf.plots.intensity import NUM_EVENTS, draw_intensity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from surf_hf.evaluation.backtest import Backtest
    from surf_hf.modeling.modeling_surf import SurFPreTrainedModel

__all__ = ["plot_calibration", "plot_forecast", "plot_intensity"]


def plot_forecast(
    model: SurFPreTrainedModel,
    source: Any,
    *,
    horizon: Any = "auto",
    now: Any = None,
    ids: Iterable[Any] | None = None,
    context: Any = None,
    attrition: bool = True,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
    **reading: Any,
) -> Figure:
    """The running count of events, of all `ids` together, with a fan of its futures.

    If the log goes on after `now`, what came is drawn over the fan. The arguments are as in `predict_df`.
    """
    if horizon is None:
        raise InputError("A plot of the forecast needs a `horizon`.")
    checked_log = CheckedLog.read(model, source, context, **reading)
    forecast = LogForecast.of(
        checked_log.cutoff(now, ids),
        horizon=horizon,
        attrition=attrition,
        num_samples=num_samples,
        max_events=max_events,
        seed=seed,
    )
    ax = axes_or_new(ax)
    draw_fan(ax, checked_log, forecast)
    return figure_of(ax)


def plot_intensity(
    model: SurFPreTrainedModel,
    source: Any,
    *,
    id: Any = None,
    num_events: int = NUM_EVENTS,
    now: Any = None,
    context: Any = None,
    ax: Axes | None = None,
    **reading: Any,
) -> Figure:
    """The model's rate of events, moment by moment, over one id's last `num_events`; by default the busiest id's."""
    if not (isinstance(num_events, int) and num_events > 1):
        raise InputError(f"`num_events` must be a whole number of at least 2, not {num_events!r}.")
    cutoff = CheckedLog.read(model, source, context, **reading).cutoff(now, None if id is None else [id])
    ax = axes_or_new(ax)
    draw_intensity(ax, cutoff, num_events=num_events)
    return figure_of(ax)


def plot_calibration(result: Backtest, *, ax: Axes | None = None) -> Figure:
    """How often the outcomes of a backtest fell below each forecast quantile. The diagonal is ideal."""
    ax = axes_or_new(ax, square=True)
    draw_calibration(ax, result)
    return figure_of(ax)
