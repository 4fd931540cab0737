import io

import numpy as np
import pandas as pd
import pytest
from dated_logs import office, tickets
from logs import START, customers, shop
from support import tiny_model

from surf_hf import (
    backtest,
    plot_anomalies,
    plot_calibration,
    plot_counts,
    plot_effects,
    plot_forecast,
    plot_intensity,
    plot_reliability,
)
from surf_hf.errors import InputError, MissingExtraError
from surf_hf.plots import canvas, plot_backlog

pytest.importorskip("matplotlib").use("Agg")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


def lines_of(figure, panel=0):
    return {line.get_label(): line for line in figure.axes[panel].lines}


def last_of_band(figure, label):
    corners = next(band for band in figure.axes[0].collections if band.get_label() == label).get_paths()[0].vertices
    heights = corners[corners[:, 0] == corners[:, 0].max(), 1]
    return np.array([heights.min(), heights.max()])


@pytest.mark.parametrize("format_version", [1, 2])
def test_the_fan_starts_at_the_history_and_shows_what_came(format_version):
    log, now, horizon = shop(), START + np.timedelta64(20, "h"), np.timedelta64(3, "h")
    lines = lines_of(
        plot_forecast(tiny_model(format_version=format_version), log, now=now, horizon=horizon, num_samples=5, seed=0)
    )
    assert lines["History"].get_ydata()[-1] == lines["Median"].get_ydata()[0] == (log.time <= now).sum()
    assert lines["What came"].get_ydata()[-1] == (log.time <= now + horizon).sum()


@pytest.mark.parametrize(("stem", "whole_days"), [("count", False), ("value", False), ("count", True)])
def test_one_ids_fan_ends_at_the_quantiles_of_predict_df(shipped, stem, whole_days):
    log, asked = office(weeks=3, ids=3), {"ids": [1], "horizon": "4d", "closed": "2025-02-24"}
    log = log.assign(time=log.time.dt.floor("D")) if whole_days else log
    figure = plot_forecast(shipped, log, values=stem == "value", **asked)
    row = shipped.predict_df(log, next_event=False, **asked).iloc[0]
    lines, own = lines_of(figure), log.amount[log.user == 1]
    so_far = own.sum() if stem == "value" else len(own)
    drawn = [*last_of_band(figure, "80% of futures"), lines["Median"].get_ydata()[-1], lines["Mean"].get_ydata()[-1]]
    assert np.array(drawn) - so_far == pytest.approx([row[f"{stem}_{name}"] for name in ("q10", "q90", "q50", "mean")])


def test_the_fan_of_several_ids_is_wider_where_they_rise_and_fall_together(shipped):
    def width_over_that_of_summed_quantiles(levels):
        rng = np.random.default_rng(0)
        times = np.concatenate([period + rng.random(rng.poisson(100 * level)) for period, level in enumerate(levels)])
        log = pd.DataFrame({"time": times, "id": rng.integers(40, size=len(times))})
        forecaster = shipped.prepare(log)
        figure, table = plot_forecast(forecaster, horizon=1), forecaster.predict_df(horizon=1, next_event=False)
        low, high = last_of_band(figure, "80% of futures") - len(log)
        assert lines_of(figure)["Mean"].get_ydata()[-1] - len(log) == pytest.approx(table.count_mean.sum())
        assert low < table.count_mean.sum() < high
        return (high - low) / (table.count_q90 - table.count_q10).sum()

    steady, swinging = map(width_over_that_of_summed_quantiles, ([1] * 8, [1, 2, 0.5, 1.5, 0.4, 1, 2, 1]))
    assert 0.1 < steady < 0.4 and 2 * steady < swinging < 1.3


def test_the_fan_of_a_table_adds_up_its_amounts(shipped):
    sales = pd.DataFrame(
        {"time": pd.date_range("2025-01-06", periods=60), "kg": np.random.default_rng(0).gamma(50, 1, 60)}
    )
    lines = lines_of(plot_forecast(shipped, sales, count_column="kg", horizon="10d"))
    assert lines["History"].get_ydata()[-1] == pytest.approx(sales.kg.sum())
    assert lines["Mean"].get_ydata()[-1] - sales.kg.sum() == pytest.approx(500, rel=0.1)
    with pytest.raises(InputError, match="this is a table of counts"):
        plot_intensity(shipped, sales, count_column="kg")


def test_a_cases_likely_end_is_marked(shipped):
    log = tickets()
    asked = {"ids": [log.id[log.type == "open"].iloc[-1]], "remaining": True}
    forecaster = shipped.prepare(log)
    row, lines = forecaster.predict_df(**asked).iloc[0], lines_of(plot_forecast(forecaster, **asked))
    (moment,) = next(line for label, line in lines.items() if label.startswith("Likely end")).get_xdata()
    assert abs(pd.Timestamp(moment) - row.now - row.remaining_q50) < pd.Timedelta("1s")
    with pytest.raises(InputError, match="marks one id's end"):
        plot_forecast(forecaster, remaining=True)
    with pytest.raises(InputError, match="needs a log with values"):
        plot_forecast(forecaster, values=True)


def test_counts_show_the_past_the_forecast_and_what_came_but_no_unfinished_slump(shipped):
    log, asked = office(), {"now": "2025-03-10", "freq": "1d", "horizon": "7d"}
    figure, table = plot_counts(shipped, log, **asked), shipped.predict_counts(log, **asked)
    lines, daily = lines_of(figure), log.resample("1D", on="time").size()
    assert lines["History"].get_ydata().tolist() == daily[:"2025-03-09"].tolist()[-24:]
    assert lines["What came"].get_ydata().tolist() == daily["2025-03-10":].tolist()[:-1]
    assert lines["Median"].get_ydata().tolist() == table.count_q50.tolist()


@pytest.mark.parametrize("include_current", [False, True])
def test_the_period_under_way_is_what_came_plus_what_is_to_come(shipped, include_current):
    sales = pd.DataFrame({"time": pd.date_range("2024-01-01", "2024-08-02")})
    sales["n"] = np.random.default_rng(0).poisson(100, len(sales))
    lines = lines_of(plot_counts(shipped, sales, count_column="n", freq="MS", include_current=include_current))
    months = sales.resample("MS", on="time").n.sum().tolist()
    assert lines["History"].get_ydata().tolist() == months[:-1]
    assert list(lines["So far"].get_ydata()) == [0, months[-1]]
    assert list(lines["Still to come"].get_ydata()) == [months[-1], pytest.approx(3100, rel=0.1)]


def test_the_last_row_of_a_monthly_table_is_a_whole_month(shipped):
    sales = pd.DataFrame({"time": pd.date_range("2023-01-01", periods=14, freq="MS"), "n": np.arange(500, 514)})
    lines = lines_of(plot_counts(shipped, sales, count_column="n", freq="MS"))
    assert lines["History"].get_ydata().tolist() == sales.n.tolist()
    assert "So far" not in lines


@pytest.mark.filterwarnings("ignore:.*These are guests")
def test_counts_take_in_guests_and_mark_promotions(shipped):
    log, offers = office(ids=9).astype({"user": object}), pd.to_datetime(["2025-03-04", "2025-03-06", "2025-03-12"])
    log.loc[::3, "user"] = None
    drivers = pd.DataFrame({"time": offers, "offer": 1})
    lines = lines_of(plot_counts(shipped, log, now="2025-03-10", freq="1d", horizon=7, drivers=drivers))
    assert lines["History"].get_ydata().tolist() == log.resample("1D", on="time").size()[:"2025-03-09"].tolist()[-24:]
    assert list(pd.DatetimeIndex(lines["offer"].get_xdata())) == list(offers)


def test_effects_are_the_bars_of_explain(shipped):
    forecaster = shipped.prepare(office().assign(type=lambda log: np.where(log.index % 2, "$a^{$", "_b")))
    figure, table = plot_effects(forecaster, by="type"), forecaster.explain(by="type")
    figure.savefig(io.BytesIO())
    (weekdays,) = (ax for ax in figure.axes if ax.get_title("left").startswith("Weekday"))
    assert [1 + bar.get_height() for bar in weekdays.patches] == pytest.approx(table.factor[table.effect == "weekday"])
    assert {"$a^{$", "_b"} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_counts_by_type_have_a_panel_each(shipped):
    log = tickets()
    figure = plot_counts(shipped, log, by="type", freq="W", now="2025-04-07", horizon=2)
    name = figure.axes[1].get_title("left").removeprefix("Events per week: ")
    assert sum(ax.get_visible() for ax in figure.axes) == 3
    came = log.time[log.type == name].between("2025-04-07", "2025-04-21").sum()
    assert lines_of(figure, 1)["What came"].get_ydata().sum() == came


def test_several_keys_get_the_total_and_the_busiest_series_and_an_unknown_day_is_a_gap(shipped):
    days = pd.date_range("2025-01-01", periods=40)
    sales = pd.MultiIndex.from_product([days, [1, 2], ["a", "b"]], names=["time", "store", "item"]).to_frame(
        index=False
    )
    sales["kg"] = np.random.default_rng(0).gamma(50, np.resize([0.1, 0.2, 0.3, 0.4], 160))
    sales.loc[4 * 30 + 3, "kg"] = np.nan
    figure = plot_counts(shipped.prepare(sales, count_column="kg"), by=["store", "item"], totals=True, horizon=7)
    titles = [ax.get_title("left") for ax in figure.axes[1:3]]
    assert titles == ["Amount per day: total", "Amount per day: store 2, b (1 of 4)"]
    assert lines_of(figure, 2)["History"].get_ydata() == pytest.approx(sales.kg[3::4][-24:].to_numpy(), nan_ok=True)


def test_the_backlog_shows_the_cases_that_were_open_and_the_forecast(shipped):
    log, now = tickets(400), pd.Timestamp("2025-04-20")
    lines = lines_of(plot_backlog(shipped, log, now=now, freq="1d", horizon=5))
    opened, closed = (log.time[log.type == name] for name in ("open", "close"))
    came = [(opened < end).sum() - (closed < end).sum() for end in pd.date_range(end="2025-04-25", periods=29)]
    assert [*lines["History"].get_ydata(), *lines["What came"].get_ydata()] == came
    table = shipped.predict_backlog(log, now=now, freq="1d", horizon=5)
    assert lines["Median"].get_ydata().tolist() == table.open_q50.tolist()


def test_anomalies_are_drawn_with_what_was_due_and_unknown_days_are_not(shipped):
    sales = pd.DataFrame(
        {"time": pd.date_range("2025-01-06", periods=90), "kg": np.random.default_rng(0).gamma(50, 1, 90)}
    )
    sales.loc[60:62, "kg"], sales.loc[20:29, "kg"] = 0, np.nan
    figure = plot_anomalies(shipped.prepare(sales, count_column="kg"))
    figure.savefig(io.BytesIO())
    due = lines_of(figure, 1)["What was due"].get_ydata()[::2]
    assert np.flatnonzero(~np.isnan(due)).tolist() == [60, 61, 62] and due[60:63] == pytest.approx(50, rel=0.15)
    assert len(figure.axes[1].collections[0].get_paths()) == 2  # the bars stop at the hole


def test_reliability_and_calibration_draw_the_backtests_own_figures():
    result = backtest(tiny_model(), customers(), horizon="40d", questions=["return"])
    line = lines_of(plot_reliability(result))[f"Ids ({result.reliability.forecasts.sum()} forecasts)"]
    assert line.get_ydata().tolist() == result.reliability.came_back.tolist()
    result = backtest(tiny_model(), shop(), horizon=None)
    line = lines_of(plot_calibration(result))[f"Next time ({result.coverage.forecasts[0]} forecasts)"]
    assert line.get_ydata().tolist() == result.calibration["next time"].tolist()
    with pytest.raises(InputError, match="did not ask which ids come back"):
        plot_reliability(result)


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


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(canvas, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match="Plotting needs the 'plot' extra"):
        plot_intensity(tiny_model(), shop())
