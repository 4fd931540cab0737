import json

import pytest
import run


def test_a_part_replaces_only_its_own_results(tmp_path, monkeypatch):
    output = tmp_path / "performance.json"
    other = {"measured_with": {"threads": 7}, "figures": {"seconds": 1.0}}
    output.write_text(json.dumps({"reading": other, "counts": other}))
    monkeypatch.setitem(run.PARTS, "counts", lambda _: {"seconds": 2.0})
    run.main(["--only", "counts", "--output", str(output)])
    saved = json.loads(output.read_bytes())
    assert saved["reading"] == other
    assert saved["counts"]["figures"] == {"seconds": 2.0} and saved["counts"]["measured_with"]["threads"] == 1


def test_a_missing_log_is_named_before_anything_runs(tmp_path, capsys):
    with pytest.raises(SystemExit):
        run.main(["--output", str(tmp_path / "performance.json")])
    assert "online_retail.parquet" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_runs_before_one_that_fails_are_saved(tmp_path, monkeypatch):
    def runs(_):
        yield from ({"workers": 1}, {"workers": 2})
        raise MemoryError

    monkeypatch.setitem(run.PARTS, "dask", runs)
    with pytest.raises(MemoryError):
        run.main(["--only", "dask", "--output", str(output := tmp_path / "performance.json")])
    assert json.loads(output.read_bytes())["dask"]["figures"] == [{"workers": 1}, {"workers": 2}]
