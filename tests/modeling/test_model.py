"""The loss, the floor, dead time, the type heads and the config."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats
from support import HEADS, random_sequence, random_sequences, tiny_model

from surf_hf import InputError, SurFCollator, SurFConfig, SurFTokenizer
from surf_hf.features.batches import stack, to_tensors

CONTEXT = random_sequences(0)
NEED_WHOLE_LOGS = {"clock_choice", "value_head", "horizon_network", "count_network"}
LABELLED = [
    {"labels": ["a", "b"]},
    {"labels": ["a", "b"], "type_head": "tower", "conformer": True},
    {"labels": ["a", "b"], "type_head": "intensity", "recall": False},
]


def batch_of(model, sequences, context=CONTEXT):
    tokenizer = SurFTokenizer.from_sequences(context, sequences, labels=model.config.labels)
    columns = tokenizer({name: [sequence[name] for sequence in sequences] for name in sequences[0]})
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return SurFCollator(model, tokenizer, context)(rows)


@pytest.mark.parametrize("settings", [*({"head": head} for head in HEADS), *LABELLED])
def test_the_loss_is_the_weighted_mean_of_the_scores_and_reaches_every_weight_that_plain_numbers_use(settings):
    model, sequences = tiny_model(**settings, learn_floor=True), [random_sequence(1, 9), random_sequence(2, 40)]
    output, scores = model(**batch_of(model, sequences)), model.score(sequences, context=CONTEXT)
    time_nll, mark_nll = (np.concatenate(list(scores[name])).mean() for name in ("time_nll", "mark_nll"))
    assert (output.time_loss.item(), output.type_loss.item()) == pytest.approx((time_nll, mark_nll), rel=1e-4)
    assert output.loss.item() == pytest.approx(time_nll + 0.74 * mark_nll, rel=1e-4)
    assert (output.num_events, output.survival_loss) == (47, 0)
    output.loss.backward()
    missed = [name for name, weight in model.named_parameters() if weight.grad is None or weight.grad.isnan().any()]
    assert {name.split(".")[0] for name in missed} == NEED_WHOLE_LOGS


def test_a_window_adds_the_first_event_and_the_survival_term():
    model, (times, marks) = tiny_model(), random_sequence(3, 10).values()
    output = model(**batch_of(model, [{"time": times, "mark": marks, "start": 0.0, "end": times[-1] + 2}]))
    events = [model.next_event(times[:n], marks[:n], context=CONTEXT, start=0.0) for n in range(11)]
    log_probs = [event.log_prob(gap) for event, gap in zip(events[:10], np.diff(times, prepend=0), strict=True)]
    assert output.num_events == 10
    assert output.time_loss.item() == pytest.approx(-np.mean(log_probs), rel=1e-4)
    assert 10 * output.survival_loss.item() == pytest.approx(events[-1].cumulative_intensity(2.0), rel=1e-4)
    output.loss.backward()
    assert model.encoder.first_event_state.grad.abs().sum() > 0


def test_the_gap_loss_is_the_relative_squared_error_of_the_expected_gap():
    model, sequence = tiny_model(gap_loss_weight=2.0, time_loss_weight=0.0), random_sequence(4)
    output, gaps = model(**batch_of(model, [sequence])), np.diff(sequence["time"])
    expected = np.mean((model.score([sequence], context=CONTEXT)[0]["expected_gap"] - gaps) ** 2) / np.mean(gaps**2)
    assert output.loss.item() == pytest.approx(2 * expected + 0.74 * output.type_loss.item(), rel=1e-3)


def test_the_gap_loss_of_a_stacked_batch_weighs_each_part_in_its_own_unit():
    model, parts = tiny_model(gap_loss_weight=1.0), []
    for seed, unit in ((4, 1.0), (5, 1e6)):
        sequence, *context = (
            {**row, "time": np.multiply(row["time"], unit)} for row in [random_sequence(seed), *CONTEXT]
        )
        parts.append(batch_of(model, [sequence], context))
    alone = [model(**part) for part in parts]
    together = model(**to_tensors(stack([{name: value.numpy() for name, value in part.items()} for part in parts])))
    assert (together.gap_loss * together.num_events).item() == pytest.approx(
        sum(output.gap_loss * output.num_events for output in alone).item(), rel=1e-4
    )


def test_a_gap_error_beyond_that_of_predicting_zero_grows_as_a_logarithm():
    model, sequence = tiny_model(gap_loss_weight=1.0), random_sequence(4)
    sequence["time"] = np.divide(sequence["time"], 1000)
    gaps, expected = np.diff(sequence["time"]), model.score([sequence], context=CONTEXT)[0]["expected_gap"]
    relative = np.mean((expected - gaps) ** 2) / np.mean(gaps**2)
    assert relative > 100
    batch = batch_of(model, [sequence])
    assert model(**batch).gap_loss.item() == pytest.approx(1 + np.log(relative), rel=1e-3)
    assert model(**batch | {"has_gap_loss": ~batch["has_gap_loss"]}).gap_loss == 0


@pytest.mark.parametrize("head", HEADS)
@pytest.mark.parametrize(("silence", "dead_time"), [(0.0, 0.0), (2.0, 0.0), (0.0, 0.5)])
def test_the_mean_is_scipys_integral_of_the_survival_up_to_the_longest_gap(head, silence, dead_time):
    times = random_sequence(5)["time"]
    event = tiny_model(head=head, dead_time=dead_time).next_event(times, now=times[-1] + silence)
    waits = np.linspace(0, np.diff(times).max(), 401)
    assert event.mean == pytest.approx(integrate.simpson(1 - event.cdf(waits), x=waits), rel=0.01)


@pytest.mark.parametrize("head", HEADS)
def test_a_dead_time_leaves_only_the_floor_inside_it(head):
    times, waits = np.arange(12) * 2.0 + np.random.default_rng(0).random(12), np.array([1.6, 2.5, 4.0])
    masked_model = tiny_model(head=head, dead_time=1.5)
    masked, plain = masked_model.next_event(times), tiny_model(head=head).next_event(times)
    assert masked.intensity([0.1, 1.4]) == pytest.approx(1e-4 / 2, rel=0.1)
    np.testing.assert_allclose(masked.intensity(waits), plain.intensity(waits), rtol=1e-9)
    levels = np.array([1e-6, 0.1, 0.9])
    np.testing.assert_allclose(masked.cdf(masked.quantile(levels)), levels, rtol=1e-7)
    drawn = masked_model.forecast(times, num_events=2, num_samples=300, seed=0).times
    assert stats.kstest(drawn[:, 0] - times[-1], masked.cdf).pvalue > 1e-3
    assert np.diff(drawn).min() > 1.5


def test_a_learned_floor_starts_at_its_setting_and_stays_above_one_in_a_million():
    model = tiny_model(head="moe", clock="linear", recall=False, learn_floor=True, intensity_floor=1e-3)
    assert model.next_event([0, 1, 2]).intensity(5e3) == pytest.approx(1e-3, rel=1e-3)
    model.wait_model.log_floor.data.fill_(-100)
    assert model.next_event([0, 1, 2]).intensity(5e3) == pytest.approx(1e-6, rel=1e-3)


@pytest.mark.parametrize("settings", LABELLED)
def test_labelled_type_heads_sample_as_they_predict_and_accept_a_new_label(settings):
    model, history = tiny_model(**settings), random_sequence(6)
    chances = model.next_event(*history.values()).mark_probs
    marks = model.forecast(*history.values(), num_events=3, num_samples=1500, seed=0).marks[:, 0]
    assert sorted(chances) == ["a", "b", "c"]
    assert {label: np.mean(marks == label) for label in chances} == pytest.approx(chances, abs=0.04)


def test_times_stay_in_full_precision_under_bfloat16():
    model = tiny_model()
    batch = batch_of(model, [random_sequence(7) | {"time": 1.7e9 + random_sequence(7)["time"]}])
    with torch.autocast("cpu", torch.bfloat16):
        output = model(**batch)
    assert (batch["waits"].dtype, output.time_loss.dtype) == (torch.float64, torch.float32)
    assert output.loss.item() == pytest.approx(model(**batch).loss.item(), abs=0.01)
    times, exact = 1.7e9 + np.arange(9.0), model.next_event(np.arange(9.0)).median
    assert model.to(torch.bfloat16).next_event(times).median == pytest.approx(exact, rel=1e-3)
    assert np.isfinite(model.forecast(times, num_events=3, num_samples=2).times).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hiden_size": 8}, "no setting 'hiden_size'. Did you mean 'hidden_size'"),
        ({"head": "mlp"}, "head must be one of moe, csb, glq, spline, not 'mlp'"),
        ({"hidden_size": 30}, "multiple of num_attention_heads"),
        ({"window": 64}, "window must be longer than lookback"),
        ({"learn_floor": True, "intensity_floor": 1e-7}, "above 1e-06"),
        ({"dead_time": -1}, "dead_time must be a number of at least 0"),
        ({"type_head": "intensity"}, "recall must be false"),
        ({"labels": ["a", "a"]}, "distinct"),
    ],
)
def test_an_invalid_config_names_its_fault(settings, message):
    with pytest.raises(InputError, match=message):
        SurFConfig(**settings)
