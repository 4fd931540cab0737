import numpy as np
import pytest

from surf_hf.sequences.resolution import spread_over_tick
from surf_hf.sequences.streams import Streams
from surf_hf.simulation import simulate_corpus
from surf_hf.training.augmentation import shift, vary


@pytest.mark.parametrize("change", [lambda streams, rng: vary(streams, rng, 2.0, 2.0), shift])
def test_a_changed_corpus_has_as_many_valid_sequences(change):
    for seed in range(40):
        corpus = simulate_corpus(200, seed)
        changed = change(corpus, np.random.default_rng(seed))
        gaps = changed.gaps[changed.positions > 0]
        assert len(changed) == len(corpus)
        assert (np.isfinite(gaps) & (gaps >= 0)).all()
        assert changed.types.min() >= 0


def test_spreading_over_the_tick_breaks_ties_and_keeps_each_time_within_it():
    times = np.array([0.0, 0, 0, 60, 60, 300])
    spread = spread_over_tick(Streams.from_times(times, np.arange(6), np.array([0, 6])), 60, np.random.default_rng(0))
    assert (spread.gaps[1:] > 0).all()
    assert np.abs(spread.elapsed - times).max() < 60
    assert spread.types.tolist() == list(range(6))
