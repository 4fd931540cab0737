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
_NAMES_BY_MODULE = {
    "checkpoints": ["checkpoint_path"],
    "classification": ["SurFForSequenceClassification"],
    "errors": ["CheckpointError", "InputError", "RepeatedBatchError", "SurFError"],
    "evaluation.backtest": ["Backtest", "backtest", "cross_validate"],
    "features.next_event.tokenizing": ["SurFCollator", "SurFTokenizer"],
    "forecasting.anomalies": ["find_anomalies"],
    "forecasting.forecaster": ["Forecaster"],
    "forecasting.next_event.next_event": ["Forecast", "NextEvent"],
    "forecasting.synthesis": ["simulate"],
    "model": ["SurFForEventForecasting"],
    "modeling.configuration_surf": ["SurFConfig"],
    "pipeline": ["EventForecastingPipeline"],
    "plots.influence": ["plot_influence"],
    "plots": [name for name in __all__ if name.startswith("plot_")],
    "reading": ["load_events"],
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])


keep_released_paths()
register_with_transformers()
