import numpy as np
import pytest

from surf_hf.forecasting.horizon.next_events import Counts, Futures
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.legacy.attrition import Attrition
from surf_hf.sequences.streams import Streams, offsets_of

# Of the first id's four paths, one has one event and one has three. The second id's have none.
FUTURES = Futures(np.ones((2, 4), bool), np.array([1, 2, 2, 2]), np.array([0.5, 1, 2, 3]), np.array([0, 0, 1, 1]))


def test_exact_chances_say_whether_and_samples_how_many():
    counts = Counts.of(FUTURES, np.array([0.8, 0.1]))
    assert counts.mean() == pytest.approx([1.6, 0.1])
    assert counts.quantiles(np.array([0.1, 0.5, 0.95])).tolist() == [[0, 1, 3], [0, 0, 1]]
    assert counts.of_type(FUTURES.counts(1), np.array([0.5, 0.3])).mean() == pytest.approx([0.8, 0.03])


def test_running_totals_include_an_event_at_the_wait_itself():
    assert FUTURES.running_totals(np.array([0, 2.0])).tolist() == [[0, 0], [0, 1], [0, 2], [0, 0]]


def test_attrition_finds_the_type_that_ends_a_case():
    offsets = offsets_of([3] * 100)
    streams = Streams.from_times(np.arange(300.0), np.array([0, 0, 1] * 80 + [0, 0, 0] * 20), offsets)
    fitted = Attrition.fit(streams, np.r_[np.full(80, 1e-4), np.full(20, 0.7)], 2)
    assert fitted.leaving(np.array([0, 1]), np.array([1, 2])) == pytest.approx([0, 1], abs=0.02)


def test_ordinary_silences_show_no_attrition():
    rng = np.random.default_rng(0)
    offsets = offsets_of(rng.integers(1, 60, 50))
    streams = Streams.from_times(np.arange(offsets[-1], dtype=float), rng.integers(2, size=offsets[-1]), offsets)
    survivals = rng.uniform(0.2, 1, 50)
    assert (Attrition.fit(streams, survivals, 2).active(streams, survivals) == 1).all()


@pytest.mark.parametrize(
    ("duration", "in_seconds", "at_most", "expected"),
    [(80_000, True, np.inf, 86_400), (80_000, True, 81_000, 43_200), (0.023, True, 1, 0.02), (80_000, False, 1e9, 1e5)],
)
def test_default_horizons_are_round(duration, in_seconds, at_most, expected):
    assert round_duration(duration, in_seconds=in_seconds, at_most=at_most) == expected
