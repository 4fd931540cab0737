import pandas as pd
import pytest

from surf_hf.app.example_logs import example_file
from surf_hf.app.uploads import OpenDrivers, Upload
from surf_hf.app.views.answer import Prepared


def first_ids(name, count):
    log = pd.read_csv(example_file(name))
    ids = log[log.columns[1]]
    return log[ids.isin(ids.unique()[:count])]


@pytest.fixture(scope="session")
def small_shop():
    return first_ids("shop.csv", 12)


@pytest.fixture(scope="session")
def small_desk():
    log = first_ids("tickets.csv", 100)
    return log[log.time < "2025-01-16"]


@pytest.fixture(scope="session")
def small_cafe():
    """Its last hundred days of sales, and its promotions."""
    sales, drivers = (pd.read_csv(example_file(name)) for name in ("cafe.csv", "cafe_drivers.csv"))
    return sales.tail(300), drivers[["date", "promotion"]]


@pytest.fixture
def ask(shipped, tmp_path, monkeypatch):
    """Each file is also left in the working folder, for the snippets."""
    monkeypatch.chdir(tmp_path)

    def upload(name, frame):
        frame.to_csv(tmp_path / name, index=False)
        return Upload(name, (tmp_path / name).read_bytes())

    def asked(frame, drivers=None, holidays="", closed="", missing="", **options):
        file = upload("log.csv", frame)
        opened = file.read(options) if options else file.recognise()
        read = None if drivers is None else OpenDrivers.read(upload("drivers.csv", drivers), opened)
        return Prepared.of(shipped, opened, read, holidays, closed, missing)

    return asked
