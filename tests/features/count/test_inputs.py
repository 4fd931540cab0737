"""The count network's inputs, against sums and closed forms that are worked out here."""

import numpy as np
import pandas as pd
import pytest
import torch

from surf_hf import SurFConfig
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.features.batches import columns_of, to_tensors
from surf_hf.features.count.baselines import Periods
from surf_hf.features.count.inputs import CountInputs
from surf_hf.features.count.past_counts import FULL, EventCounts, TableCounts, exposures_of
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.reading import Events
from surf_hf.sequences.spans import Spans

DAY = 86400.0
NOW = 20_000 * DAY
INPUTS = CountInputs.of(4)
WALL = exposures_of(None, NOW)


def days(amounts, exposures=WALL):
    amounts = np.atleast_2d(amounts).astype(float)
    return TableCounts.of(Spans(NOW + DAY * np.arange(-amounts.shape[1], 1), amounts), exposures, has_calendar=True)


def inputs_of(past, edges, inputs=INPUTS):
    return inputs(past, Periods.of(past, edges[:-1], edges[1:]))


def baseline(found, name):
    return found["count_baselines"][..., columns_of(name, INPUTS.baselines)]


def test_events_are_counted_for_each_series_in_any_stretch():
    rng = np.random.default_rng(0)
    events = Events(times=np.sort(rng.uniform(0, 100, 500)), codes=rng.integers(3, size=500), counts=rng.random(500))
    past, (firsts, lasts) = (
        EventCounts.of(events, 0, 100, None, has_calendar=False, size=3),
        np.sort(rng.uniform(-20, 120, (2, 30)), 0),
    )
    inside = (events.times >= firsts[:, None]) & (events.times < lasts[:, None])
    np.testing.assert_allclose(past.between(firsts, lasts), inside * events.counts @ np.eye(3)[events.codes], 1e-5)
    np.testing.assert_allclose(
        100 * past.between(firsts, lasts, FULL)[:, 0], lasts.clip(0, 100) - firsts.clip(0, 100), 1e-5
    )


def test_a_row_is_spread_over_its_period_and_an_unknown_one_has_no_exposure():
    past, edges = days([10, np.nan, 30, 40]), NOW + DAY * np.array([-4, -3.5, -2, -0.75, 0])
    np.testing.assert_allclose(past.parts(edges)[:, 0], [5, 5, 40, 30])
    np.testing.assert_allclose(4 * past.parts(edges, FULL)[:, 0], [0.5, 0.5, 1.25, 0.75])
    assert past.watched_shares(edges[:1]).item() == pytest.approx(0.75)


def test_the_past_of_a_table_runs_from_its_first_known_row_to_its_last():
    past = days([np.nan, np.nan, 3, 4, 5, np.nan])
    assert (past.start, past.now) == (NOW - 4 * DAY, NOW - DAY)
    assert past.is_launched.all()


@pytest.mark.parametrize("blank_share", [0, 0.3])
def test_every_baseline_of_a_flat_series_is_its_level_times_the_coming_exposure(blank_share):
    def exposures(edges, _effects):  # a driver triples every fifth day
        return np.diff(edges)[None] * np.where(edges[:-1] // DAY % 5 == 0, 3, 1)

    amounts = 1000 * exposures(NOW + DAY * np.arange(-900, 1), ())[0] / DAY
    amounts[1:-1][np.random.default_rng(0).random(898) < blank_share] = np.nan
    found = inputs_of(days(amounts, exposures), NOW + DAY * np.arange(8))["count_baselines"][:, 0]
    np.testing.assert_allclose(found / 1000, np.tile(np.c_[[3, 1, 1, 1, 1, 3, 1]], found.shape[1]), rtol=0.02)


def test_a_line_carries_steady_growth_on_and_has_a_better_record_than_a_level():
    found = inputs_of(days(500 * np.exp(0.004 * np.arange(-280, 0))), NOW + DAY * np.array([56, 63]))
    np.testing.assert_allclose(baseline(found, "lines"), 500 * np.exp(0.004 * np.arange(56, 63)).sum(), rtol=0.01)
    errors = found["count_features"][0, 0, columns_of("record_errors", INPUTS.features)]
    assert errors[columns_of("trends", INPUTS.tracked)].max() < errors[columns_of("levels", INPUTS.tracked)].min()


def test_a_step_is_found_and_a_freak_day_moves_no_median():
    stepped, freak = np.r_[np.full(190, 400), np.full(10, 100)], np.full(200, 400)
    freak[-3] = 40_000
    found = inputs_of(days([stepped, freak]), NOW + DAY * np.array([0, 7]))
    assert baseline(found, "since_step")[0, 0].item() == pytest.approx(700, rel=0.05)
    assert baseline(found, "medians")[0, 1, 1] == pytest.approx(2800, rel=0.01)


def test_a_sharp_season_on_a_steady_trend_is_copied_from_earlier_years():
    edges = pd.date_range("2015-01-01", periods=109, freq="MS").as_unit("s").asi8 * 1.0
    amounts = 1e4 * 1.01 ** np.arange(108) * np.tile([2, 0.5, 1, 1, 1.2, 1, 1, 0.7, 1, 1, 1.5, 3], 9)
    past = TableCounts.of(Spans(edges[:97], amounts[None, :96], months=1), WALL, has_calendar=True)
    copies = baseline(inputs_of(past, edges[96:]), "years_before")[:, 0]
    is_february = np.arange(12) == 1  # whose length varies
    np.testing.assert_allclose(copies[~is_february, :3] / amounts[96:][~is_february, None], 1, rtol=0.005)
    assert (copies[:, 3:6] < copies[:, :3]).all()


def test_a_series_gets_the_same_inputs_alone_and_among_others():
    amounts, edges = np.random.default_rng(0).poisson([[0.05], [3], [5000]], (3, 800)), NOW + DAY * np.array([0, 1, 30])
    together = inputs_of(days(amounts), edges)
    for row in range(3):
        for name, alone in inputs_of(days(amounts[row]), edges).items():
            np.testing.assert_allclose(together[name][:, row], alone[:, 0], rtol=2e-3, atol=2e-3, err_msg=name)


def test_the_inputs_of_a_log_without_dates_do_not_depend_on_its_unit_of_time():
    rng = np.random.default_rng(0)
    times, values = np.sort(rng.uniform(0, 97, 700)), rng.random(700)

    def found(scale):
        events = Events(times=times * scale, codes=np.zeros(700, int), values=values)
        past = EventCounts.of(events, 0, 97 * scale, None, has_calendar=False)
        return inputs_of(past, scale * np.array([97, 98.3, 111.7]))["count_features"]

    np.testing.assert_allclose(found(1e-7), found(1e9), atol=2e-3)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
@pytest.mark.parametrize("amounts", [[0, 1], [1e12] * 40, [5] + [0] * 900, [0] * 900 + [5], [3] + [np.nan] * 500 + [4]])
def test_odd_pasts_give_finite_inputs(version, amounts):
    found = inputs_of(days(amounts), NOW + DAY * np.array([0, 0.01, 1, 400, 9000]), CountInputs.of(version))
    assert all(np.isfinite(array).all() for array in found.values())


def test_a_network_that_starts_from_format_3s_weights_reads_each_old_input_as_that_did():
    old, new = (CountNetwork(SurFConfig(count_hidden_size=8, format_version=v)).eval() for v in (3, FORMAT_VERSION))
    new.load_state_dict(new.weights_from(old))
    features = to_tensors(inputs_of(days(np.arange(50)), NOW + DAY * np.arange(3), new.inputs))["count_features"]
    by_name = dict(zip(new.inputs.feature_columns, features.unbind(-1), strict=True))
    same = torch.stack([by_name.get(name, 0 * features[..., 0]) for name in old.inputs.feature_columns], -1)
    torch.testing.assert_close(new.outputs(features)[2:], old.outputs(same)[2:])
