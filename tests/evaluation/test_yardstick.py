import json
import runpy
import sys

import datasets
import numpy as np
import pandas as pd
import pytest
import yardstick
from serialization.hub.examples import ROOT, load_script
from support import random_sequences, tiny_model

from surf_hf import InputError

REFERENCE = ROOT.parent / "shared" / "yardstick.py"


def easytpp_table(seed):
    """Gaps in tenths, so that some are tied."""
    rows = random_sequences(seed, 6, labels=range(12))
    gaps = [np.diff(row["time"], prepend=0).round(1) for row in rows]
    return pd.DataFrame({"time_since_last_event": gaps, "type_event": [row["mark"] for row in rows]})


@pytest.fixture
def data(tmp_path):
    for seed, file in enumerate(["benchmarks/taxi/train", "benchmarks/taxi/test", "unseen/shop"]):
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        easytpp_table(seed).to_parquet(tmp_path / f"{file}.parquet")
    return tmp_path


@pytest.mark.skipif(not REFERENCE.exists(), reason="../shared is absent")
@pytest.mark.parametrize("use_context", [True, False])
def test_the_figures_are_those_of_an_independent_implementation(data, use_context):
    model = tiny_model()
    expected = runpy.run_path(str(REFERENCE))["compare"](model, str(data / "unseen"), use_context=use_context)
    context, test = yardstick.corpus(data / "unseen" / "shop.parquet")
    ours = yardstick.measure_model(model, context if use_context else None, test)
    row = yardstick.table_row(ours, yardstick.measure_baseline(context, test))
    assert row == pytest.approx(expected.loc["shop"].to_dict(), rel=1e-6)


def test_the_hub_and_a_folder_give_the_same_sequences(data, monkeypatch):
    splits = {name: datasets.Dataset.from_pandas(easytpp_table(seed)) for seed, name in enumerate(["train", "test"])}
    monkeypatch.setattr(datasets, "load_dataset", {"easytpp/taxi": datasets.DatasetDict(splits)}.get)
    assert yardstick.benchmark("taxi") == yardstick.benchmark("taxi", data / "benchmarks")


def test_missing_splits_and_columns_are_named(data):
    with pytest.raises(InputError, match="amazon needs a test split"):
        yardstick.benchmark("amazon", data / "benchmarks")
    easytpp_table(0).drop(columns="type_event").to_parquet(data / "other.parquet")
    with pytest.raises(InputError, match="has no column 'type_event'"):
        yardstick.corpus(data / "other.parquet")


def test_parts_add_up_until_the_weights_change(data, monkeypatch, capsys):
    monkeypatch.setattr("surf_hf.checkpoints.FOLDER", data)
    script = load_script("measure_zero_shot")
    script.RESULTS = data / "results"

    def parts_after(*flags):
        monkeypatch.setattr(sys, "argv", ["", "--data", str(data), "--parts", *flags])
        script.main()
        return list(json.loads((script.RESULTS / "tiny.json").read_bytes())["tables"])

    tiny_model().save_pretrained(data / "tiny")
    assert parts_after("unseen_no_context") == ["unseen_no_context"]
    assert parts_after("benchmarks", "--only", "taxi") == ["unseen_no_context"]
    assert parts_after("unseen") == ["unseen", "unseen_no_context"]
    tiny_model(1).save_pretrained(data / "tiny")
    assert parts_after("unseen") == ["unseen"]
    assert "Its unseen, unseen_no_context are removed" in capsys.readouterr().out
