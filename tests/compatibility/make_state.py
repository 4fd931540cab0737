"""Save a tiny run's state, half-way through, for the current version: python tests/compatibility/make_state.py

Run it once for each new state version. A released version's folder is never regenerated.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from make_checkpoint import SIZES

from surf_hf.training.loop import TrainingRun
from surf_hf.training.pretraining import STATE_FILE, pretrain
from surf_hf.training.recipe import Recipe
from surf_hf.training.state import STATE_VERSION

RECIPE = {
    "model": SIZES,
    "training": {"steps": 4, "validate_every": 2, "optimizer": "muon", "average_decay": 0.5, "keep_best": True},
    "episodes": {"rows": 1, "row_length": 24, "max_context": 100},
    "episode_kinds": {"sequences": 1, "log_events": 1, "horizon": 1, "count": 1},
    "episodes_per_step": 4,
    "validation_episodes": 2,
}


def main():
    folder = Path(__file__).parent / f"state_{STATE_VERSION}"
    if folder.exists():
        sys.exit(f"error: {folder} exists. A new state version adds a folder; old ones stay as they are.")
    with (
        tempfile.TemporaryDirectory() as output,
        mock.patch.object(TrainingRun, "_should_stop", lambda run: run.state.progress.step == 2),
    ):
        pretrain(Recipe.from_dict(RECIPE), output, show_progress=False)
        folder.mkdir()
        shutil.copy(Path(output, STATE_FILE), folder)
    (folder / "recipe.json").write_text(json.dumps(RECIPE) + "\n")
    print(f"Wrote {folder}")


if __name__ == "__main__":
    main()
