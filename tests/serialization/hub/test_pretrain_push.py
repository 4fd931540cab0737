import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from serialization.hub.stand_in import running_hub
from support import TINY

from surf_hf import SurFForEventForecasting

SCRIPT = Path(__file__).parents[3] / "scripts" / "pretrain.py"


@pytest.mark.slow
def test_a_failed_push_keeps_the_trained_model_and_the_same_command_then_publishes_it(tmp_path):
    recipe = {"model": TINY, "training": {"steps": 2}, "episodes_per_step": 1, "validation_episodes": 1}
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    command = [sys.executable, SCRIPT, "--recipe", "recipe.yaml", "--output-dir", "out", "--push-to-hub", "user/mine"]
    with running_hub(tmp_path) as hub:
        hub.drop = "/commit/"
        failed = subprocess.run(command, cwd=tmp_path, env=hub.environment, capture_output=True, text=True)
        assert (failed.returncode, "Traceback" in failed.stderr) == (1, False)
        assert SurFForEventForecasting.from_pretrained(tmp_path / "out").training_record["progress"]["step"] == 2
        weights = (tmp_path / "out" / "model.safetensors").read_bytes()

        hub.drop = None
        done = subprocess.run(command, cwd=tmp_path, env=hub.environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "Resuming from step 2" in done.stderr
        files = hub.files("user/mine")
    assert sorted(files) == [
        ".gitattributes",
        "README.md",
        "config.json",
        "handler.py",
        "model.safetensors",
        "training.json",
    ]
    assert files["model.safetensors"] == weights
