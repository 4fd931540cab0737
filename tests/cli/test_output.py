import sys

import pandas as pd

from surf_hf.cli.output import write_frame

LABEL = "a\x1b]0;title\x07\x9b2J\rb"
FRAME = pd.DataFrame({"id": [LABEL], f"count[{LABEL}]": [1]})


def test_csv_on_a_terminal_shows_control_characters_as_text(monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    write_frame(FRAME, "csv")
    lines = capsys.readouterr().out.split("\n")
    assert all(line.isprintable() for line in lines)
    assert [line.count(r"a\x1b]0;title\x07\x9b2J\rb") for line in lines] == [1, 1, 0]


def test_csv_for_a_file_or_a_program_keeps_labels_exactly(capsys):
    write_frame(FRAME, "csv")
    assert capsys.readouterr().out.count(LABEL) == 2
