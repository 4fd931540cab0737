"""Pictures of forecasts. They need matplotlib, the 'plot' extra.

Each plot of a log takes a model and the log, or a prepared `Forecaster` in place of the log or of both.
"""

from surf_hf.plots.anomalies import plot_anomalies
from surf_hf.plots.calibration import plot_calibration, plot_reliability
from surf_hf.plots.effects import plot_effects
from surf_hf.plots.fan import plot_forecast
from surf_hf.plots.intensity import plot_intensity
from surf_hf.plots.periods import plot_backlog, plot_counts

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
