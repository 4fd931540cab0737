import pandas as pd
import pytest

from surf_hf.formatting import duration_text, label_text, time_writer


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0s"), (0.0119, "11.9ms"), (59.99, "1min"), (165, "2min 45s"), (86_399, "1d"), (3e5, "3d 11h"), (3e7, "347d")],
)
def test_a_duration_is_given_in_its_two_largest_units(seconds, text):
    assert duration_text(pd.Timedelta(seconds=seconds)) == duration_text(seconds, "s") == text


def test_times_are_as_fine_as_the_waits_between_them():
    time = pd.Timestamp("2024-03-01 10:20:30.456789")
    written = [time_writer([time], pd.Timedelta(detail))(time) for detail in ("1s", "1min", "1h")]
    assert written == ["2024-03-01 10:20:30.456", "2024-03-01 10:20:30", "2024-03-01 10:20"]
    assert time_writer([1.7e9], 0.5)(1.7e9 + 0.12345) == "1700000000.123"


def test_a_label_cannot_drive_the_terminal():
    assert label_text("a\x1b[2J\nb") == r"a\x1b[2J\nb"
