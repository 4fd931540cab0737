import numpy as np
import pytest

from surf_hf.features.next_event import past_types
from surf_hf.features.next_event.context_statistics import ContextStatistics, RecentEvents
from surf_hf.features.next_event.past_types import PastTypes
from surf_hf.sequences.streams import Streams


def shoppers(seed, count=300, length=10):
    """Those who began with type 0 later take type 2, and those who began with 1 take 3. Type 4 lies between."""
    rng = np.random.default_rng(seed)
    types = np.full((count, length), 4)
    types[:, 0] = rng.integers(2, size=count)
    types[np.arange(count), rng.integers(4, length, count)] = types[:, 0] + 2
    offsets = np.arange(count + 1) * length
    return Streams.from_gaps(rng.exponential(size=types.size), types.ravel(), offsets)


def features_after(streams, tokens, statistics):
    recent = RecentEvents.at(streams, tokens, 65)
    return statistics.affinities.features(PastTypes(recent.types, 64, 5), recent.position)


def test_a_type_had_long_ago_lifts_the_one_that_goes_with_it():
    streams = shoppers(0)
    lifts = features_after(streams, streams.offsets[:-1] + 3, ContextStatistics.of(streams, 5))[..., 0]
    firsts = streams.types[streams.offsets[:-1]]
    assert (lifts[np.arange(300), firsts + 2] > lifts[np.arange(300), 3 - firsts] + 0.5).all()


def test_the_weights_are_least_squares_on_what_a_history_shows():
    streams = shoppers(1)
    statistics, tokens = ContextStatistics.of(streams, 5), np.flatnonzero(streams.positions > 0) - 1
    recent = RecentEvents.at(streams, tokens, 65)
    x = past_types._regressors(recent.types[:, 0], PastTypes(recent.types, 64, 5).counts, recent.position)
    y = np.eye(5)[streams.types[tokens + 1]] - statistics.type_shares

    def ridge(columns):
        prior = np.sqrt(past_types.RIDGE) * np.eye(len(columns))
        return np.linalg.lstsq(np.r_[x[:, columns], prior], np.r_[y, np.zeros((len(columns), 5))], rcond=None)[0]

    whole, plain = statistics.affinities.weights
    assert whole == pytest.approx(ridge(np.arange(12)), abs=1e-4)
    for own in range(5):
        columns = np.r_[1, 0:12:2, 3 + 2 * own]
        assert plain[columns, own] == pytest.approx(ridge(columns)[:, own], abs=1e-4)


def test_the_sums_add_and_subtract_and_make_room_for_more_types():
    first, second = shoppers(2), shoppers(3)
    both = Streams.concatenate([first, second])
    added, whole = ContextStatistics.of(first, 5).extended(second, 6), ContextStatistics.of(both, 6)
    assert added.affinities.weights == pytest.approx(whole.affinities.weights, abs=1e-4)
    left = whole.without(both, np.arange(first.num_tokens, both.num_tokens))
    assert left.affinities.weights == pytest.approx(ContextStatistics.of(first, 6).affinities.weights, abs=1e-4)


def test_there_are_none_with_too_many_types_even_if_the_memory_had_some():
    assert (
        ContextStatistics.of(shoppers(4), 5).extended(shoppers(5), past_types.MAX_AFFINITY_TYPES + 1).affinities is None
    )
