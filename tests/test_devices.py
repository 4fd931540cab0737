"""No GPU is needed: PyTorch is only told that it has one."""

import os

import pytest
import torch
from logs import shop
from support import random_sequences, tiny_model
from transformers import pipeline
from transformers.pipelines import base

from surf_hf import InputError, SurFForEventForecasting
from surf_hf.cli import main
from surf_hf.cli.running import build_parser
from surf_hf.devices import choose_device, forked_generators
from surf_hf.training import launching
from surf_hf.training.accelerators import default_accelerator


@pytest.fixture
def machine_with(monkeypatch):
    def pretend(kind, count=1):
        monkeypatch.setattr("surf_hf.devices.available_accelerator", lambda: kind and torch.device(kind))
        monkeypatch.setattr(torch.accelerator, "device_count", lambda: count)
        monkeypatch.setattr(base, "is_torch_mps_available", lambda: kind == "mps")

    return pretend


@pytest.mark.parametrize(("kind", "chosen"), [(None, "cpu"), ("mps", "cpu"), ("cuda", "cuda")])
def test_a_gpu_is_chosen_unasked_but_never_mps(machine_with, kind, chosen):
    machine_with(kind)
    assert choose_device() == default_accelerator().device == torch.device(chosen)
    assert default_accelerator("cpu").device == torch.device("cpu")


def test_each_launched_process_gets_its_own_gpu_unless_the_launcher_says_cpu(machine_with, monkeypatch):
    machine_with("cuda", 2)
    monkeypatch.setenv("LOCAL_RANK", "1")
    assert [str(choose_device(name)) for name in ("auto", "cuda", "cuda:0")] == ["cuda:1", "cuda:1", "cuda:0"]
    monkeypatch.setenv("ACCELERATE_USE_CPU", "True")
    assert choose_device().type == "cpu"


def test_transformers_own_choice_of_mps_becomes_the_cpu(machine_with):
    machine_with("mps")
    assert pipeline("event-forecasting", model=tiny_model()).device.type == "cpu"
    assert SurFForEventForecasting.from_pretrained("surf-glq-loo", device_map="auto").device.type == "cpu"


@pytest.mark.parametrize(
    "ask",
    [
        lambda: tiny_model().to("mps"),
        lambda: tiny_model().to(device=torch.device("mps", 0)),
        lambda: pipeline("event-forecasting", model=tiny_model(), device="mps"),
        lambda: SurFForEventForecasting.from_pretrained("surf-glq-loo", device_map="mps"),
    ],
)
def test_asking_for_mps_is_refused_with_the_reason(ask):
    with pytest.raises(InputError, match="MPS, which has no float64"):
        ask()


def test_every_command_with_a_model_takes_a_device():
    (commands,) = build_parser()._subparsers._group_actions
    helps = [parser.format_help() for parser in commands.choices.values()]
    assert sum("--device" in text for text in helps) == sum("--model" in text for text in helps) >= 6


@pytest.mark.parametrize(
    ("device", "message"),
    [("mps", "Use the CPU: --device 'cpu'"), ("cuda:1", "no device 'cuda:1'"), ("gpu", "--device must be auto, cpu")],
)
def test_a_command_refuses_a_device_that_it_cannot_use(machine_with, tmp_path, capsys, device, message):
    machine_with("cuda")
    shop().to_csv(tmp_path / "log.csv", index=False)
    assert main(["forecast", str(tmp_path / "log.csv"), "--device", device]) == 1
    assert message in capsys.readouterr().err


def test_a_command_moves_the_model_to_its_device(machine_with, monkeypatch, tmp_path):
    machine_with("cuda", 2)
    targets = []
    monkeypatch.setattr(SurFForEventForecasting, "to", lambda model, device: targets.append(str(device)) or model)
    shop().to_csv(tmp_path / "log.csv", index=False)
    for flags in ([], ["--device", "auto"], ["--device", "cuda:1"]):
        assert main(["forecast", str(tmp_path / "log.csv"), "--horizon", "none", *flags]) == 0
    assert targets == ["cpu", "cuda", "cuda:1"]


@pytest.mark.parametrize(("kind", "use_cpu", "warns"), [("cuda", "", True), ("cuda", "True", False), (None, "", False)])
def test_two_processes_say_so_when_they_leave_the_only_gpu_unused(
    machine_with, monkeypatch, capsys, kind, use_cpu, warns
):
    machine_with(kind)
    started = []
    monkeypatch.setattr(os, "environ", {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "1", "ACCELERATE_USE_CPU": use_cpu})
    monkeypatch.setattr(launching, "launch_layout", lambda _: (2, 1, 0))
    monkeypatch.setattr(os, "execve", lambda _, command, environment: started.extend(command))
    launching.start_cpu_processes()
    assert "--nproc-per-node=2" in started
    assert ("2 processes will run on the CPU, and leave cuda unused" in capsys.readouterr().err) == warns


def test_training_forks_the_random_state_of_no_gpu_but_its_own(monkeypatch):
    model, forked, fork = tiny_model(), [], torch.random.fork_rng
    monkeypatch.setattr(torch.random, "fork_rng", lambda devices=None, **_: forked.append(devices) or fork([]))
    state = torch.get_rng_state()
    model.fit(random_sequences(0), max_steps=1, device="cpu")
    assert len(forked) >= 2 and all(devices == [] for devices in forked)
    assert torch.equal(torch.get_rng_state(), state)
    forked_generators(torch.device("cuda:1"))
    assert forked[-1] == [torch.device("cuda:1")]
