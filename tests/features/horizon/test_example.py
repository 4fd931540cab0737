from dataclasses import replace

import numpy as np
import pytest

from surf_hf.clock.calendar import Calendar
from surf_hf.features.horizon.example import horizon_example
from surf_hf.features.horizon.layout import EDGES
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation import simulate_log
from surf_hf.training.count.episodes import draw_count_episode

INPUTS = ["id_features", "id_segment_features", "id_rates", "id_values", "example_features", "example_evidence"]


def poisson_log(seed=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 100, 900))
    return Timeline(
        times=times, owners=rng.integers(30, size=900), codes=rng.integers(3, size=900), values=rng.lognormal(size=900)
    ).dated(False)


def test_labels_are_the_counts_after_the_cut_as_far_as_the_log_goes():
    log = poisson_log().renumbered()
    example, span = horizon_example(log, 60.0, Calendar(), np.random.default_rng(1)), 60 - log.times[0]
    expected = [np.histogram(log.times[log.owners == number], 60 + span * EDGES)[0] for number in range(30)]
    np.testing.assert_array_equal(example["id_counts"], expected)
    assert example["id_watched"][0] @ np.diff(EDGES) == pytest.approx((log.times[-1] - 60) / span)


def test_no_input_depends_on_what_follows_the_cut():
    log = poisson_log()
    later = log.times > 60
    other = replace(
        log, owners=np.where(later, 0, log.owners), values=np.where(later, 1e6, log.values), codes=log.codes * ~later
    )
    first, second = (horizon_example(version, 60.0, Calendar(), np.random.default_rng(1)) for version in (log, other))
    for name in INPUTS:
        np.testing.assert_array_equal(first[name], second[name])


@pytest.mark.parametrize("seed", range(12))
def test_examples_from_simulated_logs_are_finite(seed):
    log, rng = Timeline.from_frame(simulate_log(seed, max_events=2000)), np.random.default_rng(seed)
    example = horizon_example(log, np.quantile(log.times, 0.5), Calendar(), rng)
    example |= draw_count_episode(log, Calendar(), rng) or {}
    assert [name for name, array in example.items() if not np.isfinite(array).all()] == []
