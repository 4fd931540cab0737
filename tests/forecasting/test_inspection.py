"""Embeddings, each type's intensity, and influence."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import random_sequence, tiny_model

from surf_hf import InputError
from surf_hf.forecasting.inspection import embed, influence
from surf_hf.plots.canvas import offscreen_axes
from surf_hf.plots.influence import plot_influence

CHAIN = np.array([[0.0, 0.7, 0.0], [0.0, 0.0, 0.5], [0.0, 0.0, 0.0]])
MUTUAL = np.array([[0.5, 0.0], [0.3, 0.2]])


def hawkes_log(offspring, seed, ids=40, length=400.0, background=0.08):
    """By generations. `offspring[cause, effect]` children come after exponential delays with a mean of 1."""
    rng, size = np.random.default_rng(seed), len(offspring)
    count = rng.poisson(background * length * size * ids)
    generations = [(rng.integers(ids, size=count), rng.uniform(0, length, count), rng.integers(size, size=count))]
    while len(generations[-1][0]):
        owners, times, types = generations[-1]
        cells = np.repeat(np.arange(len(types) * size), rng.poisson(offspring[types]).ravel())
        parents = cells // size
        generations.append((owners[parents], times[parents] + rng.exponential(size=len(cells)), cells % size))
    owners, times, types = map(np.concatenate, zip(*generations, strict=True))
    return pd.DataFrame({"id": owners, "time": times, "type": np.array(list("abc"))[types]}).query("time < @length")


@pytest.mark.parametrize(("offspring", "shape"), [(CHAIN, {}), (MUTUAL, {"ids": 1, "length": 12_000.0})])
def test_influence_recovers_the_matrix_of_a_hawkes_process(shipped, offspring, shape):
    table = influence(shipped.prepare(hawkes_log(offspring, 0, **shape)).histories(), within=5.0, num_samples=80)
    found = table.pivot(index="cause", columns="effect", values="extra_events")
    np.testing.assert_allclose(found, offspring, atol=0.2)
    assert (table.samples == 80).all()


def test_a_step_of_a_workflow_brings_one_of_the_next_and_uses_itself_up(shipped):
    times = 50 * np.arange(150)[:, None] + np.random.default_rng(0).gamma(4, 1 / 4, (150, 3)).cumsum(1)
    log = pd.DataFrame({"id": np.arange(450) // 3, "time": times.ravel(), "type": list("abc") * 150})
    table = influence(shipped.prepare(log).histories(), within=6.0, types=["b", "c"], num_samples=30)
    assert list(table.extra_events[:2]) == pytest.approx([-1, 1], abs=0.2)


def test_influence_on_dates_has_no_figure_for_a_type_that_only_opens_ids_and_is_drawn():
    log = hawkes_log(MUTUAL, 1, ids=4, length=100.0).sort_values("time")
    log.loc[~log.id.duplicated(), "type"] = "$open$"
    histories = tiny_model().prepare(log.assign(time=pd.to_datetime(3600 * log.time + 1.7e9, unit="s"))).histories()
    table = influence(histories, within="3h", num_samples=5)
    assert list(table.extra_events.isna()) == list(table.cause == "$open$")
    pd.testing.assert_frame_equal(table, influence(histories, within="3h", num_samples=5))
    (ax,) = plot_influence(table, ax=offscreen_axes()).axes
    assert (ax.get_title("left"), len(ax.texts)) == ("Extra events within 3h of each cause", 9)
    with pytest.raises(InputError, match="Shorten `within`"):
        influence(histories, within="30d")
    with pytest.raises(InputError, match="no type 'z'"):
        influence(histories, types=["a", "z"])


def test_embeddings_tell_regular_ids_from_bursty_ones_in_any_unit_and_company(shipped):
    rng = np.random.default_rng(0)
    gaps = np.r_[rng.gamma(20, 1 / 20, (8, 30)), rng.gamma(0.5, 2, (8, 30))]
    log = pd.DataFrame({"id": np.repeat(np.arange(16), 30), "time": 1 + gaps.cumsum(1).ravel()})
    forecaster, scaled = shipped.prepare(log), shipped.prepare(log.assign(time=60 * log.time))
    for pooling in ("mean", "last"):
        table = embed(forecaster.histories(), pooling=pooling).sort_values("id")
        vectors = np.stack(table.embedding)
        assert (list(table), vectors.shape) == (["id", "embedding"], (16, shipped.config.hidden_size))
        nearest = (np.linalg.norm(vectors[:, None] - vectors, axis=2) + 1e9 * np.eye(16)).argmin(1)
        assert list(nearest // 8) == [0] * 8 + [1] * 8
        np.testing.assert_allclose(
            embed(forecaster.histories([3]), pooling=pooling).embedding[0], vectors[3], atol=1e-4
        )
        in_minutes = embed(scaled.histories(), pooling=pooling).sort_values("id")
        np.testing.assert_allclose(np.stack(in_minutes.embedding), vectors, atol=1e-3)


@pytest.mark.parametrize("settings", [{}, {"labels": list("abc"), "type_head": "intensity", "recall": False}])
def test_each_types_intensity_integrates_to_its_chance(settings):
    event = tiny_model(**settings).next_event(*random_sequence(0).values())
    waits = np.geomspace(*event.quantile([1e-4, 1 - 1e-4]), 300)
    rates = event.mark_intensities(waits)
    np.testing.assert_allclose(sum(rates.values()), event.intensity(waits), rtol=1e-9)
    chances = {label: integrate.trapezoid(rate * (1 - event.cdf(waits)), waits) for label, rate in rates.items()}
    assert chances == pytest.approx(event.mark_probs, abs=0.01)
    assert event.intensity(waits[100], mark="b") == pytest.approx(rates["b"][100])
    with pytest.raises(InputError, match="no type 'z'"):
        event.intensity(1.0, mark="z")
