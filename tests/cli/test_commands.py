import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from logs import shop

from surf_hf.cli import inputs, main

QUICK = ("--horizon", "2h", "--num-samples", "5")


def test_one_stream_is_forecast_in_sentences(surf):
    log = shop(ids=["ann"])
    code, out, err = surf("forecast", log, *QUICK)
    assert code == 0
    assert f"Now is {log.time.max():%Y-%m-%d %H:%M:%S}" in out
    assert "The next event is due around 2024-03-02" in out
    assert "Its 80% interval runs from 2024-03-02" in out
    assert "Within 2h, the chance of any event is" in out
    assert err.startswith("Read 30 events from")
    assert "Loading" not in err


def test_many_ids_do_not_flood_the_terminal(surf):
    _, out, _ = surf("forecast", shop(ids=range(60), length=3), *QUICK)
    assert "These are the 15 ids due soonest, of 60." in out
    assert len(out.splitlines()) < 30


@pytest.mark.parametrize("quantiles", [["0.9"], ["0.05", "0.25", "0.75", "0.95"]])
def test_any_quantiles_are_shown(surf, quantiles):
    _, out, _ = surf("forecast", shop(), "--ids", "bob", "--horizon", "none", "--quantiles", *quantiles)
    assert all(f"{float(level):.0%}  2024-03-" in out for level in quantiles)


def test_csv_and_json_hold_the_answers_of_predict_df_and_nothing_else(surf, shipped):
    expected = shipped.predict_df(shop(), horizon="2h", num_samples=5, seed=0, now="2024-03-01 20:00")
    flags = (*QUICK, "--now", "2024-03-01 20:00")
    _, text, err = surf("forecast", shop(), *flags, "--format", "csv")
    _, records, quiet = surf("forecast", shop(), *flags, "--format", "json", "--quiet")
    assert "Now is 2024-03-01 20:00:00. The " in err
    assert quiet == ""
    for found in (pd.read_csv(io.StringIO(text)), pd.DataFrame(json.loads(records))):
        assert list(found.columns) == list(expected.columns)
        assert found.now[0] == "2024-03-01T20:00:00"
        assert found.wait_q50.to_numpy() == pytest.approx(expected.wait_q50.dt.total_seconds())
        assert found.count_mean.to_numpy() == pytest.approx(expected.count_mean)


def test_labels_stay_text_in_a_spreadsheet_and_a_terminal(surf):
    log = shop(ids=["=1+1", "-5", "[red]\x1b[2J"], types=["@SUM(A1)"])
    found = pd.read_csv(io.StringIO(surf("forecast", log, "--horizon", "none", "--format", "csv")[1]))
    assert {"'=1+1", "-5"} < set(found.id)
    assert set(found.next_type) == {"'@SUM(A1)"}
    assert r"[red]\x1b[2J" in surf("forecast", log, "--horizon", "none")[1]


def test_inspect_says_what_was_read(surf):
    text = "when;user;type\n01/02/2024;a;x\n01/02/2024;a;y\n05/02/2024;a;x\n03/02/2024;b;x\n"
    _, out, _ = surf("inspect", text, "--dayfirst")
    assert "Read 4 events of 2 ids" in out
    assert "From 2024-02-01 00:00:00 to 2024-02-05 00:00:00." in out
    assert "Gaps run from 0s to 4d; the median is 2d, and 50.0% are zero." in out
    facts = json.loads(surf("inspect", text, "--no-dayfirst", "--no-id-column", "--format", "json")[1])
    assert (facts["ids"], facts["last_time"], facts["type_counts"]) == (1, "2024-05-02T00:00:00", {"x": 3, "y": 1})


def test_backtest_ends_with_a_verdict(surf):
    _, out, _ = surf("backtest", shop(), "--horizon", "5h", "--num-samples", "3")
    assert "Held back the 18 events after 2024-03-0" in out
    assert out.splitlines()[-1].startswith("Count (")
    result = json.loads(surf("backtest", shop(), "--horizon", "none", "--format", "json")[1])
    table = pd.read_csv(io.StringIO(surf("backtest", shop(), "--horizon", "none", "--format", "csv")[1]))
    assert table.baseline.tolist() == ["past gaps", "constant rate", "Markov chain", "commonest type"]
    assert table.coverage_80[0] == pytest.approx(result["coverage"][1]["coverage"])


def test_anomalies_say_how_many_to_expect_by_chance(surf):
    _, out, _ = surf("anomalies", shop(), "--now", "2024-06-01")
    assert "Chance alone would give up to about" in out
    assert out.count("ongoing silence") == 3


def test_a_simulated_log_can_be_read_back(surf):
    _, made, _ = surf("simulate", shop(length=8), "--num-ids", "2", "--seed", "0")
    assert "Read 16 events of 2 ids" in surf("inspect", made)[1]


@pytest.mark.parametrize(
    "flags", [("forecast", *QUICK), ("backtest", "--horizon", "5h"), ("anomalies", "--threshold", "0.5")]
)
def test_plot_writes_a_picture(surf, tmp_path, flags):
    pytest.importorskip("matplotlib")
    assert surf(flags[0], shop(), *flags[1:], "--plot", tmp_path / "picture.png")[0] == 0
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        ("time\n03/04/2024\n05/06/2024\n", [], "--dayfirst"),
        ("time\n1\n2\nsoon\n4\n5\n6\n", [], "pass --skip-bad-rows."),
        ("time\n1\n2\n4\n", ["--horizon", "7d"], "with --time-unit, such as --time-unit 's'."),
        (
            "time,time_unit\n1,a\n",
            ["--id-column", "x"],
            "--id-column 'x' is not a column. The columns are 'time', 'time_unit'.",
        ),
        ("time\n1\n2\n4\n", ["--now", "0"], "--now (0.0) is before the log's first event (1.0)."),
        ("time\n1\n2\n4\n", ["--num-samples", "0"], "--num-samples must be a whole number"),
        ("time\n1\n2\n4\n", ["--model", "nope"], "The shipped ones are: "),
        ("time\n1\n", [], "There is no time scale"),
    ],
)
def test_an_error_is_a_plain_message_that_names_flags(surf, log, flags, message):
    code, out, err = surf("forecast", log, "--quiet", *flags)
    assert (code, out) == (1, "")
    assert err.splitlines()[-1].startswith("Error: ")
    assert message in err


def test_even_a_bug_gives_no_traceback_unless_asked(surf, monkeypatch):
    monkeypatch.setattr(inputs, "load_model", lambda args: 1 / 0)
    code, _, err = surf("forecast", shop(), "--quiet")
    assert (code, err.splitlines()[0]) == (1, "Error: unexpected ZeroDivisionError: division by zero")
    with pytest.raises(ZeroDivisionError):
        surf("forecast", shop(), "--debug")


def imported_by(*commands):
    code = f"import sys, surf_hf.cli\nfor sys.argv[1:] in {commands!r}: assert not surf_hf.cli.main()"
    command = [sys.executable, "-X", "importtime", "-c", code]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_imports_nothing_heavy():
    assert not imported_by(["--help"]) & {"torch", "transformers", "numpy", "pandas"}


@pytest.mark.slow
def test_commands_import_only_what_they_use(tmp_path):
    shop().to_csv(tmp_path / "log.csv", index=False)
    imported = imported_by(*([name, str(tmp_path / "log.csv")] for name in ("forecast", "counts", "explain")))
    assert "torch" in imported
    assert not imported & {"transformers.pipelines", "matplotlib", "datasets", "accelerate"}


def test_the_password_of_a_database_is_in_no_message(surf, capsys):
    url = "postgresql://ann:hunter2@/shop"
    for words in (["log.csv", "--top", "3", url], [url, "other.csv"]):
        with pytest.raises(SystemExit):
            main(["counts", *words])
    assert "hunter2" not in capsys.readouterr().err
    code, _, err = surf("counts", shop(), "--now", url)
    assert code == 1 and "postgresql://ann:" in err and "hunter2" not in err


def test_embeddings_and_influence_are_written_as_data(surf, tmp_path):
    pytest.importorskip("matplotlib")
    assert surf("embed", shop(), "--pooling", "last", "--output", tmp_path / "vectors.parquet")[0] == 0
    vectors, as_text = pd.read_parquet(tmp_path / "vectors.parquet"), surf("embed", shop(), "--pooling", "last")[1]
    assert json.loads(pd.read_csv(io.StringIO(as_text)).embedding[0]) == pytest.approx(vectors.embedding[0])
    out = surf("influence", shop(), "--within", "1h", "--num-samples", "8", "--plot", tmp_path / "matrix.svg")[1]
    assert out.split()[:3] == ["cause", "effect", "extra_events"] and len(out.splitlines()) == 6
