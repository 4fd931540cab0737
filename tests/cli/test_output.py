import argparse
import errno
import json
import os
import sys

import pandas as pd
import pytest
import torch
from logs import shop

from surf_hf.cli import inputs, main
from surf_hf.cli.output import draw, write_rows
from surf_hf.errors import InputError, SurFError

LABEL = "a\x1b]0;title\x07\x9b2J\rb"
FRAME = pd.DataFrame({"id": [LABEL], f"count[{LABEL}]": [1]})


def test_csv_on_a_terminal_shows_control_characters_as_text(monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    write_rows(argparse.Namespace(format="csv", output=None), [FRAME])
    lines = capsys.readouterr().out.split("\n")
    assert all(line.isprintable() for line in lines)
    assert [line.count(r"a\x1b]0;title\x07\x9b2J\rb") for line in lines] == [1, 1, 0]


def test_csv_for_a_file_or_a_program_keeps_labels_exactly(capsys):
    write_rows(argparse.Namespace(format="csv", output=None), [FRAME])
    assert capsys.readouterr().out.count(LABEL) == 2


QUICK = ("--steps", "0", "--no-otd", "--resamples", "0")


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_the_log_is_never_the_output(surf, tmp_path, link):
    log = output = tmp_path / "log.csv"
    if link:
        log.touch()
        link(log, output := tmp_path / "report.json")
    code, _, err = surf("evaluate", "time\n1\n2\n4\n", "--output", output)
    assert (code, log.read_text()) == (1, "time\n1\n2\n4\n")
    assert f"--output would replace {str(output)!r}, which this command reads" in err


@pytest.mark.parametrize(
    ("command", "flag", "name"),
    [
        ("evaluate", "--output", "notes.json"),
        ("counts", "--plot", "photo.png"),
        ("counts", "--output", "budget.csv"),
        ("forecast", "--output", "customers.parquet"),
        ("simulate", "--output", "orders.csv"),
        ("finetune", "--output-dir", "config.json"),
        ("finetune", "--output-dir", "model.safetensors"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_by_name_before_any_work(surf, tmp_path, command, flag, name):
    (path := tmp_path / name).write_text('{"model": "mine"}')
    code, _, err = surf(command, shop(), flag, tmp_path if flag == "--output-dir" else path)
    assert (code, path.read_text()) == (1, '{"model": "mine"}')
    assert err.startswith("Error: ")
    assert str(path) in err


def test_an_earlier_report_is_replaced_through_its_link_and_keeps_its_mode(surf, tmp_path):
    (tmp_path / "config.json").write_text("{}")
    (link := tmp_path / "latest.json").symlink_to(report := tmp_path / "report.json")
    assert surf("evaluate", shop(), *QUICK, "--output", link)[0] == 0
    first = json.loads(report.read_text())
    report.chmod(0o600)
    assert surf("evaluate", shop()[:50], *QUICK, "--output", link)[0] == 0
    assert json.loads(report.read_text())["events"] < first["events"]
    assert (link.is_symlink(), report.stat().st_mode & 0o777) == (True, 0o600)


@pytest.mark.parametrize("name", ["a.png", "a.SVG", "a.pdf"])
def test_a_plot_replaces_an_earlier_one_whole_or_not_at_all(tmp_path, monkeypatch, name):
    pytest.importorskip("matplotlib")
    args = argparse.Namespace(plot=tmp_path / name, quiet=True, drivers=object())
    draw(args, lambda ax: ax.figure)
    old = args.plot.read_bytes()

    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(SurFError, match=rf"{name}': No space left.*is as it was"):
        patch.setattr(os, "fsync", fail)
        draw(args, lambda ax: ax.plot([1, 2])[0].figure)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: old}
    draw(args, lambda ax: ax.plot([1, 2])[0].figure)
    assert args.plot.read_bytes() != old

    args.plot.write_bytes(b"\x89PNG a photograph, saved while the command ran")
    with pytest.raises(InputError, match="is not an earlier plot"):
        draw(args, lambda ax: ax.plot([1, 2])[0].figure)


def test_a_command_leaves_denormal_numbers_as_it_found_them(surf, monkeypatch):
    monkeypatch.setattr(inputs, "load_model", lambda args: torch.set_flush_denormal(True) / 0)
    assert surf("forecast", shop())[0] == 1
    assert sys.float_info.min / 2 > 0


def test_parquet_keeps_the_types_of_the_answer_and_replaces_only_its_own(surf, shipped, tmp_path):
    log, path = shop(ids=[7, 8, 9]), tmp_path / "answer.parquet"
    expected = shipped.predict_df(log, horizon="2h", timezone="Asia/Tokyo")
    log.to_parquet(source := tmp_path / "log.parquet")
    words = ["forecast", str(source), "--horizon", "2h", "--timezone", "Asia/Tokyo", "--output", str(path)]
    assert main(words) == main(words) == 0
    pd.testing.assert_frame_equal(pd.read_parquet(path), expected)
    pd.read_parquet(path).assign(note="mine").to_parquet(path)
    assert main(words) == 1
    assert main(["counts", str(source), "--by", "id", "--output", str(tmp_path / "counts.parquet")]) == 0


@pytest.mark.parametrize("name", ["answer.csv", "answer.json"])
def test_a_file_holds_what_standard_output_would_and_can_be_written_again(surf, tmp_path, name):
    printed = surf("counts", shop(), "--format", name.partition(".")[2])[1]
    for _ in range(2):
        assert surf("counts", shop(), "--output", tmp_path / name)[:2] == (0, "")
    assert (tmp_path / name).read_text() == printed
    assert "must end in .parquet, .csv or .json" in surf("counts", shop(), "--output", tmp_path / "answer.xlsx")[2]


@pytest.mark.parametrize(
    ("name", "read"), [("a.parquet", pd.read_parquet), ("a.csv", pd.read_csv), ("a.json", pd.read_json)]
)
def test_a_table_in_parts_appears_whole_or_not_at_all(tmp_path, name, read):
    args = argparse.Namespace(output=tmp_path / name, format="table", quiet=True, known_by={"n"})
    table = pd.DataFrame({"n": [1, 2, 3], "label": ["a", "b", "c"]})
    write_rows(args, [table[:0], table[:2], table[2:]])

    def failing():
        yield table[:1]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_rows(args, failing())
    pd.testing.assert_frame_equal(read(args.output), table)
    assert list(tmp_path.iterdir()) == [args.output]
