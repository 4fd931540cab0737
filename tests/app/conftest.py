import io

import pandas as pd
import pytest

from surf_hf.app.example_logs import example_csv
from surf_hf.app.uploads import Upload


def first_ids(name, count):
    log = pd.read_csv(io.BytesIO(example_csv(name)))
    ids = log[log.columns[1]]
    return log[ids.isin(ids.unique()[:count])]


@pytest.fixture(scope="session")
def small_shop():
    return first_ids("shop.csv", 12)


@pytest.fixture(scope="session")
def small_desk():
    log = first_ids("tickets.csv", 20)
    return log[log.time < "2025-01-09"]


@pytest.fixture(scope="session")
def open_log():
    def opened(frame, **options):
        return Upload("log.csv", frame.to_csv(index=False).encode()).read(options)

    return opened
