import numpy as np
import pytest
from scipy import stats

from surf_hf import InputError
from surf_hf.checkpoints.formats import Format
from surf_hf.features.next_event.normalised_history import InputSpec
from surf_hf.sequences.streams import Streams
from surf_hf.simulation import FAMILIES, processes, simulate_corpus
from surf_hf.simulation.corpora import family_shares
from surf_hf.simulation.ingredients import draw_by_row, walk
from surf_hf.simulation.processes import choices
from surf_hf.training.augmentation import stray
from surf_hf.training.next_event.episodes import EpisodeSettings, draw_episode

SPEC = InputSpec(16, 48, 4, recall=True, label_free=True, format=Format())


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_seeded_and_gives_valid_sequences(family):
    for seed in range(25):
        corpus, later = simulate_corpus(300, seed, family), simulate_corpus(300, seed, family)
        np.testing.assert_array_equal(corpus.gaps, later.gaps)
        gaps = corpus.gaps[corpus.positions > 0]
        assert corpus.num_tokens >= 300
        assert np.isfinite(gaps).all()
        assert gaps.min() >= 0
        assert corpus.types.min() >= 0


def dispersion(process, seed):
    """Variance over mean of the counts in windows of about 20 events: 1 for a Poisson process."""
    times = process(np.random.default_rng(seed), np.zeros(6000, int), 3)[0].cumsum()
    counts = np.histogram(times, 300)[0]
    return counts.var() / counts.mean()


def test_hawkes_processes_cluster_and_self_correcting_ones_do_the_opposite():
    for seed in range(4):
        assert dispersion(FAMILIES["hawkes_exponential"][0], seed) > 1.15
        assert dispersion(FAMILIES["hawkes_power_law"][0], seed) > 1.15
        assert dispersion(processes.self_correcting, seed) < 0.9


def test_markov_draws_follow_their_transition_matrix():
    rng, transitions = np.random.default_rng(0), np.array([[0.1, 0.9, 0], [0.3, 0.2, 0.5], [1, 0, 0]])
    states = walk(rng, transitions, 20_000)
    for following in (states[1:], draw_by_row(rng, transitions, states[:-1])):
        counts = stats.contingency.crosstab(states[:-1], following).count
        np.testing.assert_allclose(counts / counts.sum(1, keepdims=True), transitions, atol=0.02)


def test_episodes_range_from_no_context_to_much_and_include_ties_and_windows():
    spec, settings = (
        SPEC,
        EpisodeSettings(1, 40, max_context=1000, rounding_share=0.4, window_share=0.2),
    )
    episodes = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        episodes.append(draw_episode(lambda size, rng=rng: simulate_corpus(size, rng), settings, spec, rng))
    assert all(np.isfinite(episode[name]).all() for episode in episodes for name in episode if "features" in name)
    assert 0.1 < np.mean([np.isnan(episode["context_centres"]).all() for episode in episodes]) < 0.4
    assert any(episode["tied"].any() for episode in episodes)
    assert any((episode["next_types"] < 0).any() for episode in episodes)


@pytest.mark.parametrize(("needed", "counts"), [(0, True), (1, False)])
def test_an_episode_with_too_little_context_is_left_out_of_the_gap_loss(needed, counts):
    settings, rng = EpisodeSettings(1, 40, no_context_share=1, gap_loss_context=needed), np.random.default_rng(0)
    episode = draw_episode(lambda size: simulate_corpus(size, rng), settings, SPEC, rng)
    assert set(episode["has_gap_loss"]) == {counts}


def test_an_unknown_family_lists_the_known_ones():
    with pytest.raises(InputError, match=r"Unknown process family 'cox'.*renewal"):
        simulate_corpus(10, 0, "cox")


def test_weights_multiply_the_families_shares_and_bad_ones_are_refused():
    usual, changed = (dict(zip(FAMILIES, family_shares(w), strict=True)) for w in ({}, {"renewal": 3, "pattern": 0}))
    assert (sum(changed.values()), changed["pattern"]) == (pytest.approx(1), 0)
    assert changed["renewal"] / changed["workflow"] == pytest.approx(3 * usual["renewal"] / usual["workflow"])
    with pytest.raises(InputError, match="weight of renewal must be a number of at least 0, not -1"):
        family_shares({"renewal": -1})
    with pytest.raises(InputError, match="At least one process family"):
        family_shares(dict.fromkeys(FAMILIES, 0))


def test_choices_differ_between_sequences_and_mostly_depend_on_the_last_type():
    owners = np.repeat(np.arange(40), 150)
    by_owner, by_last = [], []
    for seed in range(10):
        types = choices(np.random.default_rng(seed), owners, 5)[1]
        for found, cause in ((by_owner, owners[1:]), (by_last, types[:-1])):
            found.append(stats.chi2_contingency(stats.contingency.crosstab(cause, types[1:]).count).pvalue < 0.01)
    assert min(sum(by_owner), sum(by_last)) >= 8


def test_stray_sequences_keep_their_rhythm_at_another_pace():
    corpus = Streams.from_gaps(np.tile([1.0, 2, 3, 4, 5], 100), np.zeros(500, int), np.arange(0, 501, 5))
    strayed = stray(corpus, np.random.default_rng(0))
    factors = (strayed.gaps / corpus.gaps).reshape(100, 5)[:, 1:]
    np.testing.assert_allclose(factors, np.repeat(factors[:, :1], 4, 1), rtol=1e-6)
    assert 30 < np.isclose(factors[:, 0], 1).sum() < 70
    assert np.ptp(np.log(factors)) > 3


def test_rounds_come_only_if_named_and_repeat_their_types_more_than_their_gaps():
    assert dict(zip(FAMILIES, family_shares({}), strict=True))["rounds"] == 0
    agreements = []
    for seed in range(20):
        gaps, types = processes.rounds(np.random.default_rng(seed), np.zeros(400, int), 8)
        period = max(range(3, 21), key=lambda lag, types=types: np.mean(types[lag:] == types[:-lag]))
        agreements.append([np.mean(column[period:] == column[:-period]) for column in (types, gaps)])
    assert np.median(agreements, 0).tolist() == [pytest.approx(0.9, abs=0.1), 0]
