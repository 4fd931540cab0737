"""The running count of events, and the fan of its futures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surf_hf.forecasting.by_id.table import LogForecast
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.formatting import duration_text, label_text
from surf_hf.plots.canvas import BLUE, GREY, INK, ORANGE, finish, label_time_axis
from surf_hf.sequences.cutting import owners_of, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BANDS = {0.95: 0.13, 0.8: 0.27, 0.5: 0.45}  # the share of futures inside each, and how dark it is
HORIZONS_OF_HISTORY, MIN_EVENTS_SHOWN = 2, 8
POINTS = 600


def draw_fan(ax: Axes, checked_log: CheckedLog, forecast: LogForecast) -> None:
    from matplotlib.colors import to_rgba
    from matplotlib.ticker import MaxNLocator

    cutoff, horizon, futures, axis = forecast.cutoff, forecast.horizon, forecast.futures, checked_log.axis
    assert horizon is not None and futures is not None
    real = select(checked_log.sequences, cutoff.rows)
    since_now = np.sort(real.times - cutoff.nows[owners_of(real)])
    so_far = int((since_now <= 0).sum())
    has_one_now = np.ptp(cutoff.nows) == 0

    def place(waits: np.ndarray) -> np.ndarray:
        return axis.to_instants(cutoff.nows[0] + waits) if has_one_now else waits

    def draw_count(first: float, last: float, colour: str, label: str) -> None:
        waits = np.linspace(first, last, POINTS)
        ax.step(place(waits), np.searchsorted(since_now, waits, "right"), colour, where="post", lw=1.7, label=label)

    earliest = since_now[max(so_far - MIN_EVENTS_SHOWN, 0)] if so_far else -horizon
    draw_count(min(earliest, max(-HORIZONS_OF_HISTORY * horizon, since_now.min(initial=0))), 0, INK, "History")
    waits = np.linspace(0, horizon, POINTS)
    totals = so_far + futures.running_totals(waits)
    for share, darkness in BANDS.items():
        low, high = np.quantile(totals, [(1 - share) / 2, (1 + share) / 2], axis=0)
        shade = 1 - darkness * (1 - np.array(to_rgba(BLUE)))
        ax.fill_between(place(waits), low, high, color=shade, lw=0, label=f"{share:.0%} of futures")
    ax.plot(place(waits), np.median(totals, axis=0), BLUE, lw=1.7, label="Median")
    if (watched := (checked_log.ends[cutoff.rows] - cutoff.nows).min()) > 0:
        draw_count(0, min(watched, horizon), ORANGE, "What came")
    ax.axvline(place(np.zeros(1))[0], color=GREY, lw=0.8, ls="--")

    whose = f" of {len(cutoff):,} ids together" if len(cutoff) > 1 else ""
    if len(cutoff) == 1 and len(checked_log.sequences) > 1:
        whose = f" of {label_text(cutoff.ids[0])}"
    finish(ax, f"Events{whose}: a forecast of the next {duration_text(horizon, axis.unit)}", "Events so far")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.005)
    ax.legend(loc="upper left", frameon=False)
    if has_one_now:
        label_time_axis(ax, axis)
    else:
        ax.set_xlabel("Time from each id's last event" + (f" ({axis.unit})" if axis.unit else ""))
