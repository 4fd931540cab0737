import pytest
import torch
from accelerate import Accelerator
from accelerate.state import AcceleratorState, GradientState
from support import random_sequences, tiny_model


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
