import io

import pandas as pd
import pytest
from dated_logs import office

from surf_hf.cli import main


@pytest.fixture
def surf(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a log, its two halves, and `saved`, which was prepared from the first."""
    monkeypatch.chdir(tmp_path)
    log = office(ids=12)
    is_new = log.time >= log.time.max().normalize()
    for name, rows in {"all": log, "old": log[~is_new], "new": log[is_new]}.items():
        rows.to_csv(f"{name}.csv", index=False)

    def run(words):
        return main(words.split()), *capsys.readouterr()

    assert run("prepare old.csv --holidays US --output saved")[0] == 0
    return run


def table_of(result):
    assert result[0] == 0, result[2]
    return pd.read_csv(io.StringIO(result[1]))


@pytest.mark.slow
def test_every_question_of_a_folder_is_answered_as_of_its_log(surf):
    for words in [
        "forecast {} --horizon 3d",
        "forecast {} --horizon 3d --now 2025-03-05",
        "counts {} --by type",
        "explain {}",
        "sample {} --num-samples 2",
        "anomalies {} --threshold 0.05",
        "backtest {} --questions volume",
        "cross-validate {} --horizon 2 --windows 1",
        "simulate {} --num-ids 1 --seed 0",
    ]:
        saved, fresh = (surf(f"{words.format(log)} --format csv") for log in ("saved", "old.csv --holidays US"))
        pd.testing.assert_frame_equal(table_of(saved), table_of(fresh), obj=words)


def test_an_update_with_refit_answers_as_the_whole_log_and_is_taken_once(surf):
    assert f"saved now holds {len(pd.read_csv('all.csv')):,} events" in surf("update saved new.csv --refit")[1]
    assert table_of(surf("inspect saved --format csv")).events[0] == len(pd.read_csv("all.csv"))
    code, _, err = surf("update saved new.csv")
    assert code == 1 and "already" in err
    saved, fresh = (surf(f"counts {log} --format csv") for log in ("saved", "all.csv --holidays US"))
    pd.testing.assert_frame_equal(table_of(saved), table_of(fresh))


def test_what_a_folder_has_settled_is_refused_and_other_folders_are_kept(surf, tmp_path):
    for flag in ("--holidays DE", "--no-id-column", "--model surf-moe-loo"):
        code, _, err = surf(f"counts saved {flag}")
        assert code == 1 and "does not apply to saved, which is already prepared" in err
    before = sorted(tmp_path.rglob("*"))
    assert surf("update . new.csv")[0] == surf("prepare old.csv --output old.csv")[0] == 1
    assert sorted(tmp_path.rglob("*")) == before
