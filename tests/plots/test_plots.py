import io

import numpy as np
import pytest
from logs import START, shop
from support import tiny_model

from surf_hf import backtest, plot_calibration, plot_forecast, plot_intensity
from surf_hf.errors import MissingExtraError
from surf_hf.plots import canvas

pytest.importorskip("matplotlib").use("Agg")


def lines_of(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_fan_starts_at_the_history_and_shows_what_came():
    log, now, horizon = shop(), START + np.timedelta64(20, "h"), np.timedelta64(3, "h")
    lines = lines_of(plot_forecast(tiny_model(), log, now=now, horizon=horizon, num_samples=5, seed=0))
    assert lines["History"].get_ydata()[-1] == lines["Median"].get_ydata()[0] == (log.time <= now).sum()
    assert lines["What came"].get_ydata()[-1] == (log.time <= now + horizon).sum()


def test_the_intensity_is_the_models(shipped):
    times = np.random.default_rng(0).exponential(size=40).cumsum()
    lines = lines_of(plot_intensity(shipped, times, now=times[-1] + 2, num_events=5))
    moments, rates = lines["Intensity"].get_data()
    assert rates[-1] == pytest.approx(shipped.next_event(times).intensity(moments[-1] - times[-1]), rel=0.02)
    assert lines["Events"].get_xdata().tolist() == times[-5:].tolist()


def test_an_id_with_dollar_signs_is_drawn_as_text():
    name = r"$\nosuch{$"
    figure = plot_intensity(tiny_model(), shop(ids=[name, "bob"]), id=name)
    figure.savefig(io.BytesIO(), format="svg")
    assert name in figure.axes[0].get_title("left")


def test_calibration_draws_the_backtests_own_curve():
    result = backtest(tiny_model(), shop(), horizon=None)
    line = lines_of(plot_calibration(result))[f"Next time ({result.coverage.forecasts[0]} forecasts)"]
    assert line.get_ydata().tolist() == result.calibration["next time"].tolist()


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(canvas, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match="Plotting needs the 'plot' extra"):
        plot_intensity(tiny_model(), shop())
