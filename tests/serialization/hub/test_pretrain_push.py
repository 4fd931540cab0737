import logging
import runpy
import sys

import pytest
import yaml
from serialization.hub.examples import ROOT
from support import TINY

from surf_hf import SurFForEventForecasting


def test_a_failed_push_keeps_the_trained_model_and_the_same_command_then_publishes_it(
    hub, tmp_path, monkeypatch, caplog
):
    recipe = {"model": TINY, "training": {"steps": 2}, "episodes_per_step": 1, "validation_episodes": 1}
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    command = [f"{ROOT}/scripts/pretrain.py", "--recipe", "recipe.yaml", "--output-dir", "out", "--push-to-hub", "mine"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", command)
    # These would outlast the test.
    for name in ("surf_hf.training.launching.tune_process", "datasets.disable_progress_bars"):
        monkeypatch.setattr(name, lambda: None)
    caplog.set_level(logging.INFO, "surf_hf.training")

    hub.drop = "/commit/"
    with pytest.raises(SystemExit, match="error: Cannot push to mine"):
        runpy.run_path(command[0], run_name="__main__")
    assert SurFForEventForecasting.from_pretrained("out").training_record["progress"]["step"] == 2
    weights = (tmp_path / "out" / "model.safetensors").read_bytes()

    hub.drop = None
    runpy.run_path(command[0], run_name="__main__")
    assert "Resuming from step 2" in caplog.text
    files = hub.files("user/mine")
    assert set(files) == {
        ".gitattributes",
        "README.md",
        "config.json",
        "handler.py",
        "model.safetensors",
        "training.json",
    }
    assert files["model.safetensors"] == weights
