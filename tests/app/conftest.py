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


@pytest.fixture(scope="session")
def prepared_files():
    """As on the page, a file is prepared once and asked many times."""
    return {}


@pytest.fixture
def ask(shipped, prepared_files, tmp_path, monkeypatch):
    """Each file is also left in the working folder, for the snippets, which get the model that is already loaded."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(type(shipped), "from_pretrained", lambda name: {"surf-glq-loo": shipped}[name])

    def upload(name, frame):
        frame.to_csv(tmp_path / name, index=False)
        return Upload(name, (tmp_path / name).read_bytes())

    def asked(frame, drivers=None, holidays="", closed="", missing="", **options):
        file, other = upload("log.csv", frame), None if drivers is None else upload("drivers.csv", drivers)
        if (key := (file, other, holidays, closed, missing, repr(options))) not in prepared_files:
            opened = file.read(options) if options else file.recognise()
            read = other and OpenDrivers.read(other, opened)
            prepared_files[key] = Prepared.of(shipped, opened, read, holidays, closed, missing)
        return prepared_files[key]

    return asked
