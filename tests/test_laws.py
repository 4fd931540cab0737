"""The six laws, as seeded properties of every head, of the paper's architecture, and of the shipped weights."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import GENERAL_CHECKPOINTS, HEADS, assert_close, random_sequence, random_sequences, tiny_model

from surf_hf import SurFForEventForecasting
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event import scoring
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.decoding import Decoder

NUMBERS = ["time_nll", "mark_nll", "residual", "expected_gap"]
VARIANTS = {head: {"head": head} for head in HEADS}
VARIANTS |= {f"{head}-linear": {"head": head, "clock": "linear", "recall": False, "conformer": True} for head in HEADS}


@pytest.fixture(scope="module", params=[*VARIANTS, *GENERAL_CHECKPOINTS])
def model(request):
    if request.param in VARIANTS:
        return tiny_model(**VARIANTS[request.param])
    return SurFForEventForecasting.from_pretrained(request.param)


@pytest.fixture(params=[None, random_sequences(99)], ids=["alone", "context"])
def context(request):
    return request.param


def scores(model, sequences, context):
    return [{name: np.array(column) for name, column in row.items()} for row in model.score(sequences, context=context)]


def assert_same_scores(first, second, count=None, tolerance=1e-3):
    for name in NUMBERS:
        assert_close(name, first[name][:count], second[name][:count], tolerance)
    assert list(first["predicted_mark"][:count]) == list(second["predicted_mark"][:count])


def undithered(distribution, gaps, low, high, time_scores=scoring._time_scores):
    """A rounded gap's residual is spread by its own last digits, so Λ at the end of its interval stands in for it."""
    return time_scores(distribution, gaps, low, high)[0], distribution.cumulative(high[:, None])[:, 0]


def retimed(sequences, scale=1.0, shift=0.0):
    return sequences and [{**sequence, "time": sequence["time"] * scale + shift} for sequence in sequences]


def renamed(sequences, names):
    return sequences and [{**sequence, "mark": [names[mark] for mark in sequence["mark"]]} for sequence in sequences]


@pytest.mark.parametrize("seed", range(2))
def test_later_events_change_nothing_about_earlier_ones(model, context, seed):
    length = [30, model.config.window + 60][seed]
    sequence, cut = random_sequence(seed, length), length - 12
    changed = {
        "time": np.r_[sequence["time"][:cut], sequence["time"][cut - 1] + 500 * np.arange(1, 40)],
        "mark": sequence["mark"][:cut] + ["c"] * 39,
    }
    (before,), (after,) = scores(model, [sequence], context), scores(model, [changed], context)
    assert_same_scores(before, after, cut - 1, 1e-4)
    # What is made without seeing the event does not change at the first changed event either.
    assert before["expected_gap"][cut - 1] == pytest.approx(after["expected_gap"][cut - 1], rel=1e-4)
    assert before["predicted_mark"][cut - 1] == after["predicted_mark"][cut - 1]


def test_batch_neighbours_and_padding_change_nothing(model, context):
    sequences = [random_sequence(seed, length) for seed, length in enumerate([14, 70, 20, 33])]
    sequences[1]["time"] *= 1e6
    for sequence, together in zip(sequences, scores(model, sequences, context), strict=True):
        assert_same_scores(scores(model, [sequence], context)[0], together, tolerance=1e-4)


@pytest.mark.parametrize("rounded", [False, True])
def test_units_do_not_matter(model, context, rounded, monkeypatch):
    sequences = [random_sequence(3), *(context or ())]
    if rounded:
        sequences = [{**sequence, "time": sequence["time"].round()} for sequence in sequences]
        monkeypatch.setattr(scoring, "_time_scores", undithered)

    def answers(scale, shift):
        history, *others = retimed(sequences, scale, shift)
        (scored,) = scores(model, [history], others)
        scored["time_nll"] -= np.log(scale)
        scored["expected_gap"] /= scale
        paths = model.forecast(*history.values(), context=others, num_events=2, num_samples=5, seed=0).times
        return scored, (paths - shift) / scale

    plain_scores, plain_paths = answers(1.0, 0.0)
    for scale, shift in ((1e-6, 0.0), (86400.0, 0.0), (60.0, 1.7e9)):
        scored, paths = answers(scale, shift)
        assert_same_scores(plain_scores, scored)
        np.testing.assert_allclose(paths, plain_paths, rtol=1e-3)


@pytest.mark.parametrize("num_types", [1, 5, 1000])
def test_labels_do_not_matter(model, num_types):
    labels = [f"type {number}" for number in range(num_types)]
    names = dict(zip(labels, map(str, np.random.default_rng(0).permutation(num_types)), strict=True))
    sequence = random_sequence(4, 12, labels)
    context = [random_sequence(5, 40, labels), {"time": np.arange(num_types) * 1.3, "mark": labels}]
    (twin,), twin_context = renamed([sequence], names), renamed(context, names)

    (first,), (second,) = scores(model, [sequence], context), scores(model, [twin], twin_context)
    first["predicted_mark"] = [names[mark] for mark in first["predicted_mark"]]
    assert_same_scores(first, second, tolerance=1e-6)
    chances = model.next_event(*sequence.values(), context=context).mark_probs
    twin_chances = model.next_event(*twin.values(), context=twin_context).mark_probs
    assert {names[label]: chance for label, chance in chances.items()} == pytest.approx(twin_chances)
    assert len(chances) == num_types
    assert sum(chances.values()) == pytest.approx(1)


@pytest.mark.parametrize("history", [random_sequence(6), {"time": np.arange(20.0), "mark": ["a"] * 20}])
def test_it_is_a_distribution(model, context, history):
    event = model.next_event(*history.values(), context=context)
    assert event.cumulative_intensity(0.0) == 0

    waits = event.quantile(np.linspace(0.001, 0.999, 50))
    assert (np.diff(event.cumulative_intensity(np.geomspace(1e-6, 1e6, 300))) > 0).all()
    slopes = (event.cumulative_intensity(waits * (1 + 1e-6)) - event.cumulative_intensity(waits * (1 - 1e-6))) / 2e-6
    np.testing.assert_allclose(slopes / waits, event.intensity(waits), rtol=1e-3)

    logs = np.r_[np.linspace(-40, -4, 500)[:-1], np.linspace(-4, 4, 16_000), np.linspace(4, 60, 500)[1:]]
    assert integrate.simpson(np.exp(event.log_prob(np.exp(logs)) + logs), x=logs) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("rounded", [False, True])
def test_it_is_a_bijection(model, rounded):
    context = random_sequences(99)
    sequence = random_sequence(7, 60 if model.config.window < 60 else 20)
    times = 100 + (sequence["time"].round() if rounded else sequence["time"])
    noise = model.to_noise(times, sequence["mark"], context=context)
    assert len(noise) == len(times) - 1
    again = model.from_noise(noise, sequence["mark"], start=times[0], context=context)
    np.testing.assert_allclose(again, times, rtol=1e-5)


@pytest.mark.parametrize("silence", [0.0, 1.5])
def test_samples_follow_the_cdf_and_the_type_probabilities(model, context, silence):
    history = random_sequence(8)
    asked = {"context": context, "now": history["time"][-1] + silence}
    event = model.next_event(*history.values(), **asked)
    paths = model.forecast(*history.values(), num_events=1, num_samples=1500, seed=1, **asked)
    waits = paths.times[:, 0] - asked["now"]
    assert stats.kstest(waits, event.cdf).pvalue > 1e-3
    for label, chance in event.mark_probs.items():
        assert np.mean(paths.marks == label) == pytest.approx(chance, abs=0.045)
    levels = np.array([0.01, 0.3, 0.5, 0.999])
    np.testing.assert_allclose(event.cdf(event.quantile(levels)), levels, rtol=1e-6)


def test_score_and_next_event_agree_at_any_length(model, context):
    sequence = random_sequence(9, model.config.window * 2)
    (scored,) = scores(model, [sequence], context)
    times, marks = sequence.values()
    for count in (12, model.config.window, model.config.window + 1, len(times) - 1):
        event = model.next_event(times[:count], marks[:count], context=context)
        gap = times[count] - times[count - 1]
        assert -event.log_prob(gap) == pytest.approx(scored["time_nll"][count - 1], abs=1e-3)
        assert event.cumulative_intensity(gap) == pytest.approx(scored["residual"][count - 1], rel=1e-3)
        assert event.mean == pytest.approx(scored["expected_gap"][count - 1], rel=1e-3)
        assert next(iter(event.mark_probs)) == scored["predicted_mark"][count - 1]
        assert -np.log(event.mark_probs_given(gap)[marks[count]]) == pytest.approx(
            scored["mark_nll"][count - 1], abs=1e-3
        )


def test_cached_decoding_agrees_with_score(model, context):
    steps, sequences = min(model.config.lookback + 6, 30), [random_sequence(10, 46), random_sequence(11, 40)]
    expected = scores(model, sequences, context)
    prepared = PreparedInputs(
        model, [{name: values[:-steps] for name, values in s.items()} for s in sequences], context
    )
    (encoded,) = prepared.encode(Pieces.last(prepared.streams, prepared.spec), keep=True)
    owners = np.array([0, 0, 1, 1])
    decoder = Decoder(prepared, encoded, owners, steps)
    for step in range(-steps, -1):
        if step == -5:
            decoder.keep(np.arange(1, 4))
            owners = owners[1:]
        gaps = np.array([np.diff(sequences[owner]["time"])[[step, step + 1]] for owner in owners])
        types = np.array(
            [[prepared.labels.index(sequences[owner]["mark"][step + k]) for k in (0, 1)] for owner in owners]
        )
        distribution = decoder.append(gaps[:, 0], types[:, 0])
        mark_nll = -distribution.type_logits(gaps[:, 1]).log_softmax(1)[range(len(owners)), types[:, 1]]
        for name, values in {"time_nll": -distribution.log_density(gaps[:, 1:])[:, 0], "mark_nll": mark_nll}.items():
            np.testing.assert_allclose(
                values, [expected[owner][name][step + 1] for owner in owners], atol=1e-3, rtol=1e-3
            )


def test_a_saved_and_loaded_model_agrees(model, tmp_path):
    model.save_pretrained(tmp_path)
    loaded, sequences = SurFForEventForecasting.from_pretrained(tmp_path), random_sequences(12, 2)
    assert_same_scores(*(scores(m, sequences[:1], sequences[1:])[0] for m in (model, loaded)), tolerance=1e-7)
