import json
from pathlib import Path

import numpy as np
import pytest
from compatibility.answers import answers_of

from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_checkpoint_of_every_format_still_gives_its_answers(version):
    folder = Path(__file__).parent / f"format_{version}"
    model = SurFForEventForecasting.from_pretrained(folder)
    assert (model.config.format_version, model.config.labels) == (version, ["view", "cart", "buy"])
    for question, case in json.loads((folder / "expected.json").read_text()).items():
        answers = answers_of(model, case["history"], case["context"])
        for name, expected in case["answers"].items():
            np.testing.assert_allclose(answers[name], expected, rtol=1e-4, atol=1e-4, err_msg=f"{question}: {name}")
