import json
from pathlib import Path

import pytest
import torch
import yaml
from accelerate import Accelerator
from accelerate.commands.config.config_args import load_config_from_file
from launcher import launch, output_of
from safetensors import safe_open
from safetensors.torch import load_file
from support import TINY, tiny_model

from surf_hf import SurFForEventForecasting
from surf_hf.training.launching import launch_layout
from surf_hf.training.loop import accumulate_gradients
from surf_hf.training.mixture import Mixture
from surf_hf.training.recipe import Recipe

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.mark.slow
def test_two_launched_processes_compute_one_processs_gradients(tmp_path):
    values = {"model": TINY, "training": {"steps": 2}, "episodes_per_step": 5, "validation_episodes": 1}
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(values))
    recorder = [Path(__file__).with_name("record_gradients.py"), tmp_path, SCRIPTS / "pretrain.py"]
    options = ["--recipe", "recipe.yaml", "--output-dir", "out", "--gradient-accumulation-steps", 2]
    output_of(launch("--num_processes", 2, *recorder, *options, cwd=tmp_path))

    files = [tmp_path / f"rank{rank}.safetensors" for rank in range(2)]
    facts = [json.loads(safe_open(file, "pt").metadata()["facts"]) for file in files]
    assert [(fact["world"], fact["backend"]) for fact in facts] == [(2, "gloo")] * 2
    assert facts[0]["events"] != facts[1]["events"]
    model = tiny_model().train()
    accumulate_gradients(model, Mixture(Recipe.from_dict(values), model.config, tmp_path).batches(0), Accelerator())
    expected = {name: weight.grad for name, weight in model.named_parameters() if weight.grad is not None}
    assert len(expected) < len(list(model.parameters())), "some weights should get no gradient"
    for file in files:
        torch.testing.assert_close(load_file(file), expected, rtol=1e-3, atol=1e-5)
    assert SurFForEventForecasting.from_pretrained(tmp_path / "out").training_record["world_size"] == 2


@pytest.mark.parametrize(
    ("command", "count"),
    [
        ("python bin/accelerate launch --num_processes=3 pretrain.py --recipe x", 3),
        (f"python bin/accelerate launch --config_file {SCRIPTS}/accelerate/several_gpus.yaml pretrain.py", 4),
        ("bash job.sh --num_processes 3", 1),
    ],
)
def test_the_number_of_processes_is_read_from_the_launcher(command, count):
    assert launch_layout(command.split())[0] == count


@pytest.mark.parametrize(("name", "machines"), [("one_gpu", 1), ("several_gpus", 1), ("several_nodes", 2)])
def test_accelerate_reads_the_shipped_configs(name, machines):
    config = load_config_from_file(str(SCRIPTS / "accelerate" / f"{name}.yaml"))
    assert (config.mixed_precision, config.num_machines) == ("bf16", machines)
