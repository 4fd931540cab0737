import pytest
from serialization.hub.stand_in import running_hub


@pytest.fixture
def hub(tmp_path):
    with running_hub(tmp_path) as stand_in:
        yield stand_in
