"""SurF: a pretrained forecaster for event streams.

Names are imported on first use, so that reading a file or asking for help does not load torch.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

if TYPE_CHECKING:
    from surf_hf.data.reading import load_events
    from surf_hf.data.tokenizing import SurFCollator, SurFTokenizer
    from surf_hf.errors import CheckpointError, InputError, SurFError
    from surf_hf.evaluation.backtest import Backtest, backtest
    from surf_hf.forecasting.anomalies import find_anomalies
    from surf_hf.forecasting.forecast import Forecast
    from surf_hf.forecasting.next_event import NextEvent
    from surf_hf.forecasting.pipeline import EventForecastingPipeline
    from surf_hf.forecasting.synthesis import simulate
    from surf_hf.modeling import SurFConfig, SurFForEventForecasting
    from surf_hf.plots import plot_calibration, plot_forecast, plot_intensity

__version__ = "0.1.0"
__all__ = [
    "Backtest",
    "CheckpointError",
    "EventForecastingPipeline",
    "Forecast",
    "InputError",
    "NextEvent",
    "SurFCollator",
    "SurFConfig",
    "SurFError",
    "SurFForEventForecasting",
    "SurFTokenizer",
    "backtest",
    "find_anomalies",
    "load_events",
    "plot_calibration",
    "plot_forecast",
    "plot_intensity",
    "simulate",
]
_MODULES = {
    "Backtest": "evaluation.backtest",
    "CheckpointError": "errors",
    "EventForecastingPipeline": "forecasting.pipeline",
    "Forecast": "forecasting.forecast",
    "InputError": "errors",
    "NextEvent": "forecasting.next_event",
    "SurFCollator": "data.tokenizing",
    "SurFConfig": "modeling",
    "SurFError": "errors",
    "SurFForEventForecasting": "modeling",
    "SurFTokenizer": "data.tokenizing",
    "backtest": "evaluation.backtest",
    "find_anomalies": "forecasting.anomalies",
    "load_events": "data.reading",
    "plot_calibration": "plots",
    "plot_forecast": "plots",
    "plot_intensity": "plots",
    "simulate": "forecasting.synthesis",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


# The model is registered with transformers as soon as both packages are imported, in either order.
register_post_import_hook(lambda _: import_module("surf_hf.modeling"), "transformers")
# So is the pipeline, but only once pipelines are in use: they are slow to import.
register_post_import_hook(lambda _: import_module("surf_hf.forecasting.pipeline"), "transformers.pipelines")
