import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import random_sequences, tiny_model

from surf_hf import SurFForEventForecasting
from surf_hf.cli import main
from surf_hf.training import launching

SCRIPTS = Path(__file__).parents[2] / "scripts"
COLUMNS = ["--id-column", "id", "--type-column", "mark", "--model", "base"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launching, "tune_process", lambda: None)
    tiny_model().save_pretrained("base")
    for seed, name in enumerate(["train.csv", "test.csv"]):
        pd.DataFrame(random_sequences(seed)).explode(["time", "mark"]).to_csv(name, index_label="id")


def run_script(monkeypatch, name, *words):
    monkeypatch.setattr(sys, "argv", [name, *words])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(SCRIPTS / name), run_name="__main__")
    assert stop.value.code == 0


def test_finetune_saves_a_model_with_its_labels_and_a_card(monkeypatch, capsys):
    options = ["--validation", "test.csv", "--max-steps", "3", "--head", "spline", "--output-dir", "mine"]
    run_script(monkeypatch, "finetune.py", "train.csv", *COLUMNS, *options)
    model = SurFForEventForecasting.from_pretrained("mine")
    assert (model.config.head, sorted(model.config.labels)) == ("spline", ["a", "b", "c"])
    assert model.training_record["validation_events"] == 4 * 29
    assert Path("mine/README.md").exists()
    assert "Validation NLL went from" in capsys.readouterr().out


def test_finetune_refuses_an_unusable_folder_before_it_trains(capsys):
    assert main(["finetune", "train.csv", *COLUMNS, "--output-dir", "test.csv/model"]) == 1
    assert "is not a writable folder" in capsys.readouterr().err


def test_evaluate_writes_json_with_intervals(monkeypatch):
    options = ["--train", "train.csv", "--steps", "2", "--no-otd", "--resamples", "20", "--output", "out/report.json"]
    run_script(monkeypatch, "evaluate_model.py", "test.csv", *COLUMNS, *options)
    results = json.loads(Path("out/report.json").read_text())["results"]
    assert list(results) == ["model", "train_mean", "renewal_markov", "hawkes"]
    estimate = results["model"]["next_event"]["joint_nll"]
    assert estimate["low"] < estimate["value"] < estimate["high"]
    assert len(results["hawkes"]["horizon"]["rmse_by_step"]) == 2
