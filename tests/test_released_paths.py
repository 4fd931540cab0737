import subprocess
import sys
from importlib import import_module

import pytest

RELEASED = [
    "cli.main",
    "hub.push_folder",
    "hub.PushError",
    "checkpoints.shipped_checkpoints",
    "data.reading.read_log",
    "data.reading.time_axis_of",
    "data.simulation.simulate_corpus",
    "evaluation.comparison.evaluate_model",
    "evaluation.metrics.load_metric",
    "forecasting.frames.predict_df",
    "training.finetuning.FitOptions",
    "modeling.SurFConfig",
    "modeling.SurFForEventForecasting",
]


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_path_still_leads_to_the_one_object_of_that_name(path):
    module, name = path.rsplit(".", 1)
    found = getattr(import_module(f"surf_hf.{module}"), name)
    assert found is getattr(import_module(found.__module__), name)


@pytest.mark.slow
def test_old_modules_are_attributes_once_imported_and_the_auto_classes_work_from_any_entry():
    program = (
        "import surf_hf.data.reading, surf_hf.hub; surf_hf.data.reading.read_log; surf_hf.hub.push_folder;"
        "from transformers import AutoConfig, AutoModel;"
        "assert type(AutoModel.from_config(AutoConfig.for_model('surf'))).__name__ == 'SurFForEventForecasting'"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
