"""scripts/run, with a stand-in for Python whose pip only notes what it is asked for."""

import os
import subprocess
from pathlib import Path
from shutil import copy

import pytest

STAND_IN = """#!/bin/sh
[ "$1" = -m ] || exit 0
mkdir -p "$3/bin"
echo '#!/bin/sh
for last; do :; done; echo "$last" >>asked; test ! -e offline || exit 1
if [ -e no_wheel ] && echo "$@" | sed "s,/.*/,,g" | grep -qf no_wheel; then echo "No matching distribution"; exit 1; fi
' >"$3/bin/pip"
echo '#!/bin/sh
echo "$@"' | tee "$3/bin/surf" >"$3/bin/pytest"
chmod +x "$3"/bin/*
"""


@pytest.fixture
def extras_for(tmp_path):
    """Runs a command, and returns the extras of the install that it made, or None if it made none."""
    (tmp_path / "scripts").mkdir()
    copy(Path(__file__).parents[1] / "scripts" / "run", tmp_path / "scripts")
    for name, text in {"pyproject.toml": "torch>=2.9", "constraints.txt": "", "python": STAND_IN}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "python").chmod(0o755)

    def run(*command):
        (tmp_path / "asked").write_text("")
        environment = os.environ | {"PYTHON": str(tmp_path / "python")}
        printed = subprocess.check_output(["scripts/run", *command], cwd=tmp_path, env=environment, text=True)
        assert printed.split() == list(command[1:])
        asked = (tmp_path / "asked").read_text().splitlines()
        return asked[-1].removeprefix(str(tmp_path)) if asked else None

    return run


def test_each_command_installs_only_what_it_needs_and_only_once(extras_for):
    assert extras_for("surf", "counts", "app.csv") == ""
    assert extras_for("surf", "forecast", "log.csv") is None
    assert extras_for("surf", "counts", "LOG.XLSX") == "[plot,excel]"
    assert extras_for("surf", "counts", "log.csv", "--plot", "counts.png") is None
    assert extras_for("surf", "app") == "[app]"
    assert extras_for("surf", "serve", "folder") == "[serve]"
    assert extras_for("surf", "counts", "postgresql://shop", "--table", "orders", "--engine", "dask") == "[sql,dask]"
    assert extras_for("surf", "app") is None
    assert extras_for("pytest") == "[dev]"
    assert extras_for("surf", "app") is None


def test_new_pins_are_installed(extras_for, tmp_path):
    extras_for("pytest")
    (tmp_path / "constraints.txt").write_text("numpy==2.4.6")
    assert extras_for("surf", "counts", "log.csv", "--plot=counts.png") == "[plot,excel]"
    assert extras_for("pytest") == "[dev]"


def test_a_failed_install_is_tried_again(extras_for, tmp_path):
    (tmp_path / "offline").touch()
    with pytest.raises(subprocess.CalledProcessError):
        extras_for("pytest")
    (tmp_path / "offline").unlink()
    assert extras_for("pytest") == "[dev]"


def test_another_torch_is_taken_without_the_pins_where_the_pinned_one_has_no_wheel(extras_for, tmp_path, capfd):
    (tmp_path / "no_wheel").write_text("constraints.txt")
    assert extras_for("surf", "counts", "log.csv") == ""
    assert (tmp_path / "asked").read_text().split() == ["torch", "torch>=2.9", str(tmp_path)]
    assert "Trying other versions" in capfd.readouterr().err


def test_a_system_with_no_torch_is_told_so_before_anything_else_is_fetched(extras_for, tmp_path, capfd):
    (tmp_path / "no_wheel").write_text("torch")
    with pytest.raises(subprocess.CalledProcessError):
        extras_for("surf", "counts", "log.csv")
    assert (tmp_path / "asked").read_text().split() == ["torch", "torch>=2.9"]
    assert "Set PYTHON to an older Python" in capfd.readouterr().err
