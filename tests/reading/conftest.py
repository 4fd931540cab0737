import warnings

import pytest

from surf_hf.reading import ReadingWarning, read_log


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReadingWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def read_file(tmp_path):
    """Saves text or bytes, and reads the file."""

    def read(content, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return read


@pytest.fixture
def events():
    """A log as {id: [(time, type), ...]}."""

    def events_of(log):
        pairs = [(time, log.labels[code]) for time, code in zip(log.times.tolist(), log.codes, strict=True)]
        return {name: pairs[log.offsets[i] : log.offsets[i + 1]] for i, name in enumerate(log.ids)}

    return events_of
