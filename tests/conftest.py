import gc
import os
import sys
from pathlib import Path

# No test may reach a real Hub; those that need one point HF_ENDPOINT at a loopback stand-in.
os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["HF_UPDATE_DOWNLOAD_COUNTS"] = "0"
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"

# The test workers already fill the cores.
os.environ["OMP_NUM_THREADS"] = "1"

# As when a script or a benchmark is run, but last, so that their files hide no others.
sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("scripts", "")]

import pytest

# torch and transformers bring very many objects that never die, and searching them for garbage is slow.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def shipped():
    """The shipped GLQ checkpoint. Tests must not change it."""
    from surf_hf import SurFForEventForecasting

    return SurFForEventForecasting.from_pretrained("surf-glq-loo")
