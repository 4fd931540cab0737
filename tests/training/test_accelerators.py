import multiprocessing
import os
import signal
from pathlib import Path

import pytest
import torch
from accelerate import Accelerator
from accelerate.state import AcceleratorState, GradientState
from support import random_sequences, tiny_model
from torch.utils._python_dispatch import TorchDispatchMode

from surf_hf import InputError
from surf_hf.training.accelerators import SingleProcess, count_workers, prefetched
from surf_hf.training.loop import TrainingRun
from surf_hf.training.mixture import Mixture
from surf_hf.training.recipe import Recipe
from surf_hf.training.settings import Muon, TrainingSettings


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


def test_workers_build_every_step_and_each_only_moves_forward():
    seen = []

    def batches(step):
        seen.append(step)
        return os.getpid(), list(seen)

    with prefetched(batches, range(3, 8), 2) as ready:
        builders, histories = zip(*map(ready, range(3, 8)), strict=True)
    assert histories == ([3], [4], [3, 5], [4, 6], [3, 5, 7])
    assert len({*builders, os.getpid()}) == 3


def test_a_workers_error_is_raised_at_its_step_and_no_worker_is_left():
    def batches(step):
        if step == 2:
            raise InputError("A bad corpus.")
        return bytes(1 << 20)

    others, done = multiprocessing.active_children(), []
    with pytest.raises(InputError, match="A bad corpus"), prefetched(batches, range(1000), 2) as ready:
        done.extend(len(ready(step)) for step in range(1000))
    assert len(done) == 2
    assert multiprocessing.active_children() == others


def test_the_steps_of_a_killed_worker_are_still_built(caplog):
    trainer = os.getpid()

    def batches(step):
        if step == 3 and os.getpid() != trainer:
            os.kill(os.getpid(), signal.SIGKILL)
        return step

    with prefetched(batches, range(8), 2) as ready:
        assert list(map(ready, range(8))) == list(range(8))
    assert caplog.text.count("A worker stopped at step 3") == 1


def test_by_default_only_a_gpu_gets_workers_from_its_share_of_the_cores(monkeypatch):
    cpu, gpu = torch.device("cpu"), torch.device("cuda")
    monkeypatch.setattr(os, "cpu_count", lambda: 12)
    assert [count_workers(None, cpu), count_workers(None, gpu), count_workers(2, cpu)] == [0, 11, 2]
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert count_workers(None, gpu) == 2
    with pytest.raises(InputError, match="workers must be a whole number of at least 0, not -1"):
        count_workers(-1, cpu)


class Dtypes(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        self.seen.add(getattr(result, "dtype", None))
        return result


def stepped(optimizer_class):
    torch.manual_seed(0)
    weight = torch.nn.Parameter(torch.zeros(24, 8))
    optimizer = optimizer_class([weight], lr=1.0, nesterov=False)
    with Dtypes() as dtypes:
        for _ in range(3):
            weight.grad = torch.randn(24, 8)
            optimizer.step()
    return weight.detach(), dtypes.seen


def test_a_step_on_a_cpu_is_pytorchs_without_bfloat16():
    (ours, our_dtypes), (theirs, their_dtypes) = stepped(Muon), stepped(torch.optim.Muon)
    assert torch.bfloat16 in their_dtypes - our_dtypes
    assert (ours - theirs).norm() < 0.03 * theirs.norm()
