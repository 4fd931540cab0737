"""SurF: a pretrained forecaster for event streams.

Names are imported on first use, so that reading a file or asking for help does not load torch.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surf_hf.registration import register_with_transformers
from surf_hf.released_paths import keep_released_paths
from surf_hf.version import __version__ as __version__

if TYPE_CHECKING:
    from surf_hf.checkpoints import checkpoint_path
    from surf_hf.classification import SurFForSequenceClassification
    from surf_hf.errors import CheckpointError, InputError, RepeatedBatchError, SurFError
    from surf_hf.evaluation.backtest import Backtest, backtest, cross_validate
    from surf_hf.features.next_event.tokenizing import SurFCollator, SurFTokenizer
    from surf_hf.forecasting.anomalies import find_anomalies
    from surf_hf.forecasting.forecaster import Forecaster
    from surf_hf.forecasting.next_event.next_event import Forecast, NextEvent
    from surf_hf.forecasting.synthesis import simulate
    from surf_hf.model import SurFForEventForecasting
    from surf_hf.modeling.configuration_surf import SurFConfig
    from surf_hf.pipeline import EventForecastingPipeline
    from surf_hf.plots import (
        plot_anomalies,
        plot_backlog,
        plot_calibration,
        plot_counts,
        plot_effects,
        plot_forecast,
        plot_intensity,
        plot_reliability,
    )
    from surf_hf.plots.influence import plot_influence
    from surf_hf.reading import load_events

__all__ = [
    "Backtest",
    "CheckpointError",
    "EventForecastingPipeline",
    "Forecast",
    "Forecaster",
    "InputError",
    "NextEvent",
    "RepeatedBatchError",
    "SurFCollator",
    "SurFConfig",
    "SurFError",
    "SurFForEventForecasting",
    "SurFForSequenceClassification",
    "SurFTokenizer",
    "backtest",
    "checkpoint_path",
    "cross_validate",
    "find_anomalies",
    "load_events",
    "plot_anomalies",
    "plot_backlog",
    "plot_calibration",
    "plot_counts",
    "plot_effects",
    "plot_forecast",
    "plot_influence",
    "plot_intensity",
    "plot_reliability",
    "simulate",
]
_MODULES = {
    "Backtest": "evaluation.backtest",
    "CheckpointError": "errors",
    "EventForecastingPipeline": "pipeline",
    "Forecast": "forecasting.next_event.next_event",
    "Forecaster": "forecasting.forecaster",
    "InputError": "errors",
    "NextEvent": "forecasting.next_event.next_event",
    "RepeatedBatchError": "errors",
    "SurFCollator": "features.next_event.tokenizing",
    "SurFConfig": "modeling.configuration_surf",
    "SurFError": "errors",
    "SurFForEventForecasting": "model",
    "SurFForSequenceClassification": "classification",
    "SurFTokenizer": "features.next_event.tokenizing",
    "backtest": "evaluation.backtest",
    "checkpoint_path": "checkpoints",
    "cross_validate": "evaluation.backtest",
    "find_anomalies": "forecasting.anomalies",
    "load_events": "reading",
    "plot_anomalies": "plots",
    "plot_backlog": "plots",
    "plot_calibration": "plots",
    "plot_counts": "plots",
    "plot_effects": "plots",
    "plot_forecast": "plots",
    "plot_influence": "plots.influence",
    "plot_intensity": "plots",
    "plot_reliability": "plots",
    "simulate": "forecasting.synthesis",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])


keep_released_paths()
register_with_transformers()
