import numpy as np
import pytest
from scipy import stats
from support import tiny_model

from surf_hf.features.next_event import past_types
from surf_hf.features.next_event.bins import kaplan_meier
from surf_hf.features.next_event.context_statistics import ContextStatistics, RecentEvents
from surf_hf.features.next_event.event_features import event_feature_names, event_features
from surf_hf.features.next_event.head_features import NUM_VALUE_COMPONENTS, NextValue
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.past_types import PastTypes
from surf_hf.sequences.labelled import as_sequences
from surf_hf.sequences.streams import Streams


def streams_of(seed, length=60):
    rng = np.random.default_rng(seed)
    rows = [{"time": rng.exponential(size=length).cumsum().round(1), "value": rng.lognormal(size=length)}]
    return Streams.of(as_sequences(rows), ["event"])


def test_features_grown_one_event_at_a_time_are_those_of_the_whole_history():
    spec, streams, statistics = tiny_model().config.input_spec, streams_of(0), ContextStatistics.of(streams_of(1), 1)
    recent = spec.recent(streams, np.array([0]))
    for token in range(1, 60):
        recent = recent.after(*(column[[token]] for column in (streams.gaps, streams.types, streams.values)))
    grown, whole = (
        event_features(NormalisedHistory.of(part, statistics), spec)
        for part in (recent, spec.recent(streams, np.array([59])))
    )
    np.testing.assert_allclose(grown, whole, atol=1e-5)
    assert whole.shape == (1, sum(event_feature_names(spec).values()))


def test_the_survival_of_binned_waits_is_scipys_kaplan_meier():
    rng = np.random.default_rng(0)
    waits, watched = rng.exponential(size=20_000), rng.uniform(0, 3, 20_000)
    ended, edges = waits < watched, np.linspace(0, 3, 61)
    found = kaplan_meier(np.histogram(waits[ended], edges)[0], np.histogram(watched[~ended], edges)[0])
    expected = stats.ecdf(stats.CensoredData(waits[ended], right=watched[~ended])).sf.evaluate(edges[1:])
    np.testing.assert_allclose(found[:50], expected[:50], atol=2e-3)


def test_the_next_values_density_quantiles_and_samples_agree():
    spec, statistics, size = tiny_model().config.input_spec, ContextStatistics.of(streams_of(1, 400), 1), 6000
    history = NormalisedHistory.of(spec.recent(streams_of(0), np.full(size, 59)), statistics)
    guesses, weights = NextValue(history, np.ones((size, 1))), np.full((size, NUM_VALUE_COMPONENTS), 1.0)
    levels, logs = np.array([0.1, 0.5, 0.9]), np.linspace(-4, 12, size)
    values = np.sinh(logs) * guesses.values.unit
    cdf = guesses.densities(values).mean(1).cumsum() * (logs[1] - logs[0])
    quantiles = guesses.quantiles(weights, levels)[0]
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    # A quantile that falls in an exact kernel is the value that it repeats, which has a share of its own.
    below, above = (np.interp(quantiles * factor, values, cdf) for factor in (0.98, 1.02))
    assert (below - 0.003 < levels).all() and (levels < above + 0.003).all()
    samples = guesses.sample(weights, np.random.default_rng(0).random((2, size)))
    np.testing.assert_allclose(np.quantile(samples, levels), quantiles, rtol=0.1)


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
