from dataclasses import replace
from pathlib import Path

import numpy as np
import processes
import pytest
import torch
from support import random_sequence, random_sequences, tiny_model

from surf_hf import InputError, SurFForEventForecasting, load_events
from surf_hf.training import loop
from surf_hf.training.fit_options import FitOptions
from surf_hf.training.next_event import fitting
from surf_hf.training.settings import TrainingSettings

QUICK = {"max_steps": 15, "batch_events": 256}


def cycles(seed, count=16):
    """Each type sets the next type and the wait for it."""
    rng = np.random.default_rng(seed)
    gaps = np.tile([100.0, 500.0, 2000.0], (count, 8)) * rng.lognormal(sigma=0.1, size=(count, 24))
    return [{"time": row.cumsum(), "mark": list("xyz" * 8)} for row in gaps]


def joint_nll(model, sequences, context=None):
    scores = model.score(sequences, context=context)
    return sum(np.concatenate(list(scores[name])).mean() for name in ("time_nll", "mark_nll"))


@pytest.fixture(scope="module")
def fitted():
    return tiny_model().fit(load_events(cycles(0), time_unit="s"), max_steps=75, batch_events=256, learning_rate=0.02)


@pytest.mark.parametrize(
    ("head", "clock", "process"),
    [
        ("moe", "linear", processes.poisson),
        ("moe", "linear", processes.hawkes),
        ("moe", "log", processes.hawkes),
        ("csb", "linear", processes.gamma_renewal),
        ("csb", "log", processes.poisson),
        ("csb", "log", processes.hawkes),
        ("glq", "linear", processes.poisson),
        ("glq", "log", processes.hawkes),
        ("glq", "log", processes.gamma_renewal),
        ("spline", "linear", processes.poisson),
        ("spline", "log", processes.hawkes),
        ("spline", "log", processes.gamma_renewal),
    ],
)
@pytest.mark.slow
def test_a_small_model_comes_close_to_the_true_likelihood(head, clock, process):
    (train, _), (test, true_nll) = process(0, 300, 40), process(1, 60, 40)
    model = tiny_model(head=head, clock=clock, recall=False, type_head="tower", num_hidden_layers=1)
    trained = model.fit(train, max_steps=300, restart_steps=300, learning_rate=0.02, batch_events=512, dropout=0.0)
    assert true_nll - 0.01 < joint_nll(trained, test) < true_nll + 0.04


def test_the_result_remembers_its_labels_scale_and_unit(fitted, tmp_path):
    fitted.save_pretrained(tmp_path)
    loaded = SurFForEventForecasting.from_pretrained(tmp_path)
    event = loaded.next_event([7.0], ["y"])
    assert (loaded.config.labels, loaded.config.time_unit) == (["x", "y", "z"], "s")
    assert event.median == pytest.approx(2000, rel=0.15)
    assert event.mark_probs["z"] > 0.9
    assert joint_nll(loaded, cycles(1)) == pytest.approx(joint_nll(fitted, cycles(1)))


def test_a_label_that_it_has_never_seen_still_works(fitted):
    scores = fitted.score([{"time": [0, 500, 2500, 2600], "mark": ["x", "new", "new", "x"]}])[0]
    assert np.isfinite(scores["mark_nll"] + scores["time_nll"]).all()
    assert "new" in fitted.next_event([0.0], ["new"]).mark_probs


def test_fitting_again_adds_labels_and_keeps_what_was_learned(fitted):
    again = fitted.fit(cycles(2) + random_sequences(0, 2), max_steps=1, learning_rate=1e-9)
    assert again.config.labels[:3] == ["x", "y", "z"]
    assert len(again.config.labels) == 6
    torch.testing.assert_close(again.encoder.type_embedding.weight[:3], fitted.encoder.type_embedding.weight[:3])


def test_fit_leaves_the_original_alone_and_repeats_with_a_seed():
    model = tiny_model()
    before = {name: weight.clone() for name, weight in model.state_dict().items()}
    first, second = (model.fit(cycles(0), seed=3, max_steps=5).state_dict() for _ in range(2))
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert model.memory is None


def test_a_ruinous_learning_rate_stops_early_and_returns_the_start():
    model, validation = tiny_model(context_events=0), random_sequences(1)
    train = [sequence | {"time": np.arange(30.0) + sequence["time"] / 50} for sequence in random_sequences(0)]
    result = model.fit(train, validation, learning_rate=0.3, patience=1)
    progress = result.training_record["progress"]
    assert progress["step"] == progress["best_step"] + 25 < 200
    assert joint_nll(result, validation) <= joint_nll(model, validation, train) + 1e-4


def test_a_fitted_model_is_not_made_worse_by_data_that_misleads(fitted):
    misleading = [sequence | {"time": sequence["time"] / 1000} for sequence in cycles(3)]
    assert joint_nll(fitted.fit(misleading, cycles(4), max_steps=2), cycles(4)) <= joint_nll(fitted, cycles(4)) + 1e-6


def test_max_seconds_is_respected_by_the_clock_it_reads(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(loop, "time", type("Clock", (), {"monotonic": staticmethod(lambda: 100.0 * next(ticks))}))
    progress = tiny_model().fit(cycles(0), max_seconds=1500).training_record["progress"]
    assert 5 < progress["step"] < 15
    assert progress["seconds"] <= 1500


@pytest.mark.parametrize(
    ("schedule", "weights"), [("equal", (1, 1, 1)), ("staged", (0, 0.74, 1)), ("hybrid", (1, 0.74, 1))]
)
def test_each_loss_schedule_sets_its_weights_and_lowers_the_gap_error(schedule, weights):
    model = tiny_model().fit(cycles(0), loss_schedule=schedule, learning_rate=0.01, **QUICK)
    config, validations = model.config, model.training_record["progress"]["validations"]
    assert (config.time_loss_weight, config.type_loss_weight, config.gap_loss_weight) == weights
    assert validations[-1]["gap_loss"] < validations[0]["gap_loss"]


@pytest.mark.parametrize("type_head", ["tower", "intensity"])
def test_the_papers_type_heads_learn_a_cycle_from_scratch(type_head):
    options = {"type_head": type_head, "from_scratch": True, "head": "spline", "learning_rate": 0.03}
    model = tiny_model().fit(cycles(0), max_steps=40, batch_events=256, **options)
    assert model.score(cycles(1, 1))[0]["predicted_mark"] == list("xyz" * 8)[1:]


def test_the_tower_soon_learns_that_types_repeat_when_times_say_nothing():
    rng = np.random.default_rng(0)
    rows = [{"time": rng.exponential(size=40).cumsum(), "mark": rng.integers(8, size=4).repeat(10)} for _ in range(80)]
    model = tiny_model(type_head="tower", recall=False, labels=list("01234567"), context_events=0)
    scores = model.fit(rows[:70], max_steps=100, batch_events=256, from_scratch=True).score(rows[70:])
    assert np.concatenate(list(scores["mark_nll"])).mean() < np.log(8) / 2


def test_one_sequence_is_validated_on_its_end():
    record = tiny_model().fit([random_sequence(0, 201)], max_steps=2).training_record
    assert (record["train_events"], record["validation_events"]) == (170, 30)


def test_a_pace_multiplies_a_step_of_the_labels_vectors_and_of_nothing_else(monkeypatch):
    model = tiny_model()
    plain = model.fit(cycles(0), max_steps=1).state_dict()
    monkeypatch.setattr(fitting, "FROM_SCRATCH", replace(fitting.FROM_SCRATCH, label_pace=4))
    for name, weight in model.fit(cycles(0), max_steps=1).state_dict().items():
        is_label = "label_" in name or "type_embedding" in name
        torch.testing.assert_close(weight, plain[name] * (4 if is_label else 1))
    assert plain["encoder.type_embedding.weight"].any()


@pytest.mark.parametrize(
    ("options", "dropout", "restart_steps"),
    [({}, 0.25, None), ({"restart_steps": 50}, 0.1, 50), ({"from_scratch": True}, 0.1, 200)],
)
def test_shipped_weights_are_averaged_unless_cycles_are_asked_for(shipped, options, dropout, restart_steps):
    model = shipped.fit(cycles(0), max_steps=1, **options)
    assert (model.config.dropout, model.training_record["options"]["restart_steps"]) == (dropout, restart_steps)


def test_an_old_checkpoint_is_fitted_with_the_settings_of_its_saved_runs():
    old = SurFForEventForecasting.from_pretrained(Path(__file__).parents[1] / "compatibility" / "format_2_pretrained")
    old.training_record = old.training_record or {"kind": "pretraining"}
    chosen, options = fitting.choose_preset(old, FitOptions(), "label_free")
    assert (chosen, options.restart_steps) == (fitting.FitPreset("cosine_restarts", 1e-3, 0.1, 0.98, 1.0), 200)


def test_a_constant_schedule_holds_the_rate_after_warming_up():
    settings = TrainingSettings(steps=100, schedule="constant", warmup_steps=3, learning_rate=0.1)
    assert [settings.rate_at(step) for step in (0, 3, 99)] == [0.025, 0.1, 0.1]


def test_cosine_restarts_match_torchs_scheduler():
    settings = TrainingSettings(schedule="cosine_restarts", restart_steps=10, warmup_steps=0, learning_rate=0.1)
    optimizer = torch.optim.SGD([torch.zeros(1)], lr=0.1)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingWarmRestarts(optimizer, 10, 2)
    for step in range(80):
        assert settings.rate_at(step) == pytest.approx(scheduler.get_last_lr()[0])
        optimizer.step()
        scheduler.step()


@pytest.mark.parametrize(
    ("train", "options", "message"),
    [
        ([{"time": [1.0]}, {"time": [2.0, 2.0]}], {}, "no time scale"),
        ([{"time": [1.0, 2.0]}], {}, "at least two gaps"),
        (cycles(0), {"validation": [{"time": [1.0]}]}, "validation has no sequence with two events"),
        (cycles(0), {"loss_schedule": "fast"}, "loss_schedule must be one of"),
        (cycles(0), {"max_seconds": 0}, "max_seconds must be a positive number"),
        (cycles(0), {"epochs": 3}, "no setting 'epochs'"),
    ],
)
def test_bad_input_names_its_cause(train, options, message):
    with pytest.raises(InputError, match=message):
        tiny_model().fit(train, **options)
