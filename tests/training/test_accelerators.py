from pathlib import Path

import pytest
import torch
from accelerate import Accelerator
from accelerate.state import AcceleratorState, GradientState
from support import random_sequences, tiny_model

from surf_hf import InputError
from surf_hf.training.accelerators import SingleProcess
from surf_hf.training.loop import TrainingRun
from surf_hf.training.mixture import Mixture
from surf_hf.training.recipe import Recipe
from surf_hf.training.settings import TrainingSettings


@pytest.fixture(autouse=True)
def fresh_accelerate():
    def reset():
        AcceleratorState._reset_state(reset_partial_state=True)
        GradientState._reset_state()

    reset()
    yield
    reset()


def fit():
    return tiny_model().fit(random_sequences(0), max_steps=2, device="cpu")


def test_fit_and_the_callers_accelerator_do_not_affect_each_other():
    alone = fit()
    own = Accelerator(cpu=True, gradient_accumulation_steps=4, mixed_precision="bf16")
    beside = fit()
    assert (own.gradient_accumulation_steps, own.mixed_precision) == (4, "bf16")
    torch.testing.assert_close(beside.state_dict(), alone.state_dict(), rtol=0, atol=0)


def test_under_a_launcher_fit_takes_its_precision_and_keeps_the_callers_accumulation(monkeypatch):
    full = fit()
    monkeypatch.setenv("ACCELERATE_MIXED_PRECISION", "bf16")
    own = Accelerator(cpu=True, gradient_accumulation_steps=4)
    mixed = fit()
    assert own.gradient_accumulation_steps == 4
    losses = [model.training_record["progress"]["validations"][0]["loss"] for model in (full, mixed)]
    assert losses[0] != losses[1] == pytest.approx(losses[0], rel=0.05)


@pytest.mark.parametrize("name", ["FSDP", "DeepSpeed"])
def test_sharded_weights_are_refused_by_name(monkeypatch, name):
    monkeypatch.setenv(f"ACCELERATE_USE_{name.upper()}", "true")
    with pytest.raises(InputError, match=f"{name} is not supported"):
        fit()


def test_a_process_stops_for_patience_by_the_main_processs_validations():
    main_losses, own_losses = iter([3.0, 2.0, 2.5, 2.6]), iter([3.0, 3.1, 3.2, 1.0])

    class Second(SingleProcess):
        is_main_process, process_index, num_processes = False, 1, 2

        def reduce(self, tensor, reduction):
            return tensor + next(main_losses) if tensor.dtype == torch.float64 else tensor

    model = tiny_model()
    batches = Mixture(Recipe(episodes_per_step=1), model.config, Path()).batches(0)
    settings = TrainingSettings(steps=9, validate_every=1, patience=2)
    run = TrainingRun(
        model, lambda _: batches, lambda _: {"loss": next(own_losses)}, settings, Second(torch.device("cpu"))
    )
    progress = run.run(show_progress=False)
    assert (progress.step, progress.best_step) == (3, 1)
