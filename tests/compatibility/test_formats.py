import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from compatibility.answers import answers_of, calendar_answers_of, table_answers_of, whole_log_answers_of
from safetensors.torch import load_file
from support import assert_close

from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.training.pretraining import STATE_FILE, pretrain
from surf_hf.training.recipe import Recipe
from surf_hf.training.state import STATE_VERSION

WITH_ROUNDED_GAPS = ("ties in a history longer than the window", "dates alone")


def assert_same_answers(answers, saved, question):
    for name, expected in saved.items():
        if name == "score.residual" and question in WITH_ROUNDED_GAPS:
            # Each is spread over its tick by its own last digits, which magnifies rounding and can wrap around.
            # `time_nll` is made of the same two ends of the tick, and is compared strictly.
            assert np.array_equal(np.isfinite(answers[name]), np.isfinite(expected)), question
            assert (np.abs(np.subtract(answers[name], expected)) > 1e-3 * (1 + np.abs(expected))).sum() <= 1, question
        else:
            assert_close(f"{question}: {name}", answers[name], expected, 1e-4)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_checkpoint_of_every_format_still_gives_its_answers(version):
    folder = Path(__file__).parent / f"format_{version}"
    model = SurFForEventForecasting.from_pretrained(folder)
    assert (model.config.format_version, model.config.labels) == (version, ["view", "cart", "buy"])
    for question, case in json.loads((folder / "expected.json").read_text()).items():
        assert_same_answers(answers_of(model, case["history"], case["context"]), case["answers"], question)


def test_a_pretrained_checkpoint_of_format_1_still_gives_its_answers_on_numbers_and_on_dates():
    folder = Path(__file__).parent / "format_1_pretrained"
    model = SurFForEventForecasting.from_pretrained(folder)
    for question, case in json.loads((folder / "expected.json").read_text()).items():
        assert_same_answers(answers_of(model, case["history"], case["context"]), case["answers"], question)
    for question, case in json.loads((folder / "expected_on_dates.json").read_text()).items():
        assert_same_answers(table_answers_of(model, case["log"], case["options"]), case["answers"], question)


@pytest.mark.parametrize("kind", ["", "_pretrained"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_checkpoint_of_a_later_format_still_gives_its_answers_on_whole_logs(version, kind):
    folder = Path(__file__).parent / f"format_{version}{kind}"
    model = SurFForEventForecasting.from_pretrained(folder)
    for question, case in json.loads((folder / "expected_on_dates.json").read_text()).items():
        assert_same_answers(whole_log_answers_of(model, case["log"], case["options"]), case["answers"], question)


@pytest.mark.parametrize("kind", ["", "_pretrained"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_it_still_gives_its_answers_by_group_with_holidays_when_closed_and_from_a_table_of_counts(version, kind):
    folder = Path(__file__).parent / f"format_{version}{kind}"
    model = SurFForEventForecasting.from_pretrained(folder)
    logs = json.loads((folder.parent / "calendar_logs.json").read_text())
    for question, case in json.loads((folder / "expected_with_calendar.json").read_text()).items():
        assert_same_answers(calendar_answers_of(model, logs[case["log"]], case["options"]), case["answers"], question)


@pytest.mark.parametrize("version", range(1, STATE_VERSION + 1))
def test_a_training_state_of_every_version_opens_whole_and_resumes(version, tmp_path):
    folder = Path(__file__).parent / f"state_{version}"
    recipe = json.loads((folder / "recipe.json").read_text())
    shutil.copy(folder / STATE_FILE, tmp_path)

    def resume(**changes):
        changed = Recipe.from_dict(recipe | {"training": recipe["training"] | changes})
        return pretrain(changed, tmp_path, show_progress=False).training_record["progress"]

    # With no time left, the run saves again just what it opened.
    opened = resume(max_seconds=1e-9)
    assert opened["step"] == 2
    torch.testing.assert_close(load_file(tmp_path / STATE_FILE), load_file(folder / STATE_FILE), rtol=0, atol=0)
    finished = resume()
    assert (finished["step"], finished["skipped_steps"]) == (4, 0)
    assert finished["validations"][:-1] == opened["validations"]
