import io
import sys

import pandas as pd
import pytest
from launcher import launch, output_of
from logs import shop

from surf_hf.cli import main


@pytest.fixture
def log(tmp_path):
    # The ids differ in pace, so that a share of them would choose another horizon.
    events = pd.concat([shop(ids=["ann", "cy", "eve"], length=60), shop(ids=["bob", "dee"], length=6, seed=1)])
    events.to_csv(tmp_path / "log.csv", index=False)
    return str(tmp_path / "log.csv")


def table_of(text):
    table = pd.read_csv(io.StringIO(text))
    return table.drop(columns=table.filter(like="next_time").columns)  # they are `now` plus the waits


@pytest.mark.slow
def test_two_launched_processes_write_the_answers_of_one(log, tmp_path, capsys):
    words = ["forecast", log, "--format", "csv", "--ids", "eve", "bob", "ann", "dee", "cy"]
    process = launch("--num_processes", 2, "-m", "surf_hf", *words, cwd=tmp_path)
    assert main(words) == 0
    alone = capsys.readouterr().out
    shared, notes = output_of(process)

    assert "Shared the ids among 2 processes" in notes and notes.count("Read 192 events") == 1
    assert shared.splitlines()[0] == alone.splitlines()[0]
    assert "count_mean" in shared and "samples its counts" not in notes
    pd.testing.assert_frame_equal(table_of(shared), table_of(alone), rtol=1e-3)


@pytest.fixture
def as_rank(monkeypatch):
    def become(rank):
        for name, value in {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": 2, "MASTER_ADDR": "127.0.0.1"}.items():
            monkeypatch.setenv(name, str(value))

    return become


def test_a_command_that_does_not_share_its_work_runs_in_the_first_process_alone(log, as_rank, capsys):
    for rank, prints in enumerate([True, False]):
        as_rank(rank)
        assert main(["inspect", log]) == 0
        assert bool(capsys.readouterr().out) == prints


def test_what_cannot_be_shared_is_refused_before_the_work(log, as_rank, capsys, monkeypatch):
    as_rank(0)
    monkeypatch.setattr(sys, "stdin", None)
    assert main(["forecast", "-"]) == main(["forecast", log, "--plot", "fan.png"]) == 1
    errors = capsys.readouterr().err
    assert "cannot share standard input" in errors and "--plot needs every id" in errors
