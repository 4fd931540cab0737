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
    from surf_hf.checkpoints import checkpoint_path as checkpoint_path
    from surf_hf.classification import SurFForSequenceClassification as SurFForSequenceClassification
    from surf_hf.errors import CheckpointError as CheckpointError
    from surf_hf.errors import InputError as InputError
    from surf_hf.errors import RepeatedBatchError as RepeatedBatchError
    from surf_hf.errors import SurFError as SurFError
    from surf_hf.evaluation.backtest import Backtest as Backtest
    from surf_hf.evaluation.backtest import backtest as backtest
    from surf_hf.evaluation.backtest import cross_validate as cross_validate
    from surf_hf.features.next_event.tokenizing import SurFCollator as SurFCollator
    from surf_hf.features.next_event.tokenizing import SurFTokenizer as SurFTokenizer
    from surf_hf.forecasting.anomalies import find_anomalies as find_anomalies
    from surf_hf.forecasting.forecaster import Forecaster as Forecaster
    from surf_hf.forecasting.next_event.next_event import Forecast as Forecast
    from surf_hf.forecasting.next_event.next_event import NextEvent as NextEvent
    from surf_hf.forecasting.synthesis import simulate as simulate
    from surf_hf.model import SurFForEventForecasting as SurFForEventForecasting
    from surf_hf.modeling.configuration_surf import SurFConfig as SurFConfig
    from surf_hf.pipeline import EventForecastingPipeline as EventForecastingPipeline
    from surf_hf.plots import plot_anomalies as plot_anomalies
    from surf_hf.plots import plot_backlog as plot_backlog
    from surf_hf.plots import plot_calibration as plot_calibration
    from surf_hf.plots import plot_counts as plot_counts
    from surf_hf.plots import plot_effects as plot_effects
    from surf_hf.plots import plot_forecast as plot_forecast
    from surf_hf.plots import plot_intensity as plot_intensity
    from surf_hf.plots import plot_reliability as plot_reliability
    from surf_hf.plots.influence import plot_influence as plot_influence
    from surf_hf.reading import load_events as load_events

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
    "plots": [
        "plot_anomalies",
        "plot_backlog",
        "plot_calibration",
        "plot_counts",
        "plot_effects",
        "plot_forecast",
        "plot_intensity",
        "plot_reliability",
    ],
    "plots.influence": ["plot_influence"],
    "reading": ["load_events"],
}
__all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])


keep_released_paths()
register_with_transformers()
