import argparse
import errno
import json
import os
import sys

import pytest
import torch
from logs import shop

from surf_hf.cli import forecast
from surf_hf.cli.output import plot_axes, save_plot
from surf_hf.errors import InputError, SurFError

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
    save_plot(args, ax := plot_axes(args))
    old = args.plot.read_bytes()
    ax.plot([1, 2])

    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(SurFError, match=rf"{name}': No space left.*is as it was"):
        patch.setattr(os, "fsync", fail)
        save_plot(args, ax)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: old}
    save_plot(args, ax)
    assert args.plot.read_bytes() != old

    args.plot.write_bytes(b"\x89PNG a photograph, saved while the command ran")
    with pytest.raises(InputError, match="is not an earlier plot"):
        save_plot(args, ax)


def test_a_command_leaves_denormal_numbers_as_it_found_them(surf, monkeypatch):
    monkeypatch.setattr(forecast, "load_model", lambda args: torch.set_flush_denormal(True) / 0)
    assert surf("forecast", shop())[0] == 1
    assert sys.float_info.min / 2 > 0
