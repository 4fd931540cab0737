import json
import sys

import numpy as np
import pytest
from huggingface_hub import ModelCard
from markdown_it import MarkdownIt
from serialization.hub.examples import (
    ROOT,
    fine_tuned_model,
    finetuning_record,
    load_script,
    pretraining_record,
    run_snippet,
)
from support import random_sequences, tiny_model

from surf_hf import InputError, checkpoints
from surf_hf.serialization.cards.credits import extract_credits
from surf_hf.serialization.cards.saved import saved_model_card
from surf_hf.serialization.cards.shipped import shipped_card

CREDITS = json.loads((ROOT / "model_cards" / "credits.json").read_bytes())
MEASURED = sorted(path.stem for path in (ROOT / "results" / "zero_shot").glob("surf-*.json"))
ROW = {"time_nll": -0.51234567, "mark_nll": 0.25, "gain": 0.1, "rmse": 0.2871, "accuracy": 91.04, "ks": np.nan}
TABLES = {"benchmarks": {"taxi": ROW | {"base_time_nll": -0.4}, "amazon": ROW}, "unseen_no_context": {"askubuntu": ROW}}
CONFIG = tiny_model().config


def results_of(name, **changes):
    return {"checkpoint": name, "command": f"python scripts/evaluate.py {name}", "tables": TABLES} | changes


def save_as_shipped(folder, record):
    model = tiny_model()
    model.training_record = record
    model.save_pretrained(folder)
    return folder


def assert_snippet_forecasts(card):
    variables = run_snippet(card)
    assert variables["forecast"].times.shape == (100, 5)
    assert (variables["forecast"].times >= variables["times"][-1]).all()
    return variables


@pytest.mark.parametrize(
    "labels", [["event"], ["<img src=x>", "[a](b) | `c`", "x\n```\n---\nlicense: mit", "\"'\\", "café"]]
)
def test_labels_stay_text_and_the_snippet_runs(labels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = fine_tuned_model(labels=labels)
    model.training_record["started_from"] = pretraining_record(corpora=labels)
    model.save_pretrained("path/to/checkpoint")
    card = ModelCard.load(tmp_path / "path/to/checkpoint/README.md")

    inline = [child for token in MarkdownIt().enable("table").parse(card.text) for child in token.children or ()]
    spans = [child.content for child in inline if child.type == "code_inline"]
    assert all(spans.count(label.replace("\n", "\\n")) == 2 for label in labels)
    assert not {"html_inline", "link_open", "image"} & {child.type for child in inline}
    assert card.data.license == "apache-2.0"
    assert set(assert_snippet_forecasts(card.text)["event"].mark_probs) == set(labels)


def test_a_fine_tuned_card_tells_its_training_and_what_it_holds():
    card = saved_model_card(CONFIG.replace(labels=["a", "b"], has_memory=True), 5000, finetuning_record("user/base"))
    assert ModelCard(card).data.base_model == "user/base"
    assert "1. **Pretrained** from random weights on 1 real corpus, with 40% of the episodes" in card
    assert "13,000 steps over 41,000,000 events in 90 min, in float32 on `cpu`, with 2 processes of 1 thread" in card
    assert "2. **Fine-tuned** from `user/base` on 1,200 events" in card
    assert "went from 2.500 to 2.125 nats an event at step 25" in card
    assert "holds the labels of its data: `a`, `b`. `memory.safetensors` holds summary counts" in card
    assert "the starting weights were kept" in saved_model_card(CONFIG, 5000, finetuning_record(best_step=0))


def test_the_record_that_fit_writes_is_described(tmp_path):
    tiny_model().fit(random_sequences(0), max_steps=1, seed=np.int64(1)).save_pretrained(tmp_path)
    assert "Compute: 1 step over" in (tmp_path / "README.md").read_text()


@pytest.mark.parametrize("path", ["/home/me/runs/base", "../me/base", "C:\\Users\\me\\base"])
def test_no_local_path_goes_into_a_card(path):
    record = finetuning_record(path) | {"started_from": pretraining_record(init_from=path)}
    card = saved_model_card(CONFIG, 5000, record)
    assert card.count("from `base`") == 2 and path not in card
    assert ModelCard(card).data.base_model is None


def test_a_card_claims_nothing_without_a_record_that_it_understands():
    assert "There is no record of training" in saved_model_card(CONFIG, 5000, None)
    assert "`training.json` has the record" in saved_model_card(CONFIG, 5000, {"kind": "pretraining", "by": "me"})


def test_the_script_writes_results_credits_and_what_was_held_out(tmp_path, monkeypatch):
    name = "surf-tiny-loo"
    folder = save_as_shipped(tmp_path / name, pretraining_record())
    (tmp_path / f"{name}.json").write_text(json.dumps(results_of(name)))
    monkeypatch.setattr(checkpoints, "FOLDER", tmp_path)
    monkeypatch.setattr(sys, "argv", ["build_model_cards.py"])
    script = load_script("build_model_cards")
    script.CARDS = script.RESULTS = tmp_path
    script.main()

    text = (tmp_path / f"{name}.md").read_text("utf-8")
    assert text == (folder / "README.md").read_text("utf-8")
    results = {(r.dataset_name, r.metric_name): r.metric_value for r in ModelCard(text).data.eval_results}
    assert len(results) == 15
    assert results["taxi", "Time NLL, zero-shot, with context"] == -0.5123
    assert results["askubuntu", "Accuracy (%), zero-shot, no context"] == 91.04
    assert "| `taxi` | -0.512 (-0.400) | 0.250 | +0.100 | 0.2871 | 91.0 | n/a |" in text
    trained, held_out = text.partition("### Trained on")[2].split("### Held out")
    assert "| `bakery_sales` | The Bread Basket bakery, Edinburgh" in trained and "| not stated |" in trained
    assert all(f"| `{corpus}` |" in held_out for corpus in ("taxi", "amazon", "askubuntu", "git_commits"))
    assert str(tmp_path) not in text
    assert_snippet_forecasts(text)


def test_a_corpus_that_any_run_trained_on_is_not_called_zero_shot(tmp_path):
    record = pretraining_record(["git_commits"], ["taxi"], pretraining_record(["taxi"]), init_from="runs/main")
    text = shipped_card(save_as_shipped(tmp_path / "joint", record), results_of("joint"), CREDITS)
    settings = {r.dataset_name: r.metric_name.split(", ")[1] for r in ModelCard(text).data.eval_results}
    assert settings == {"taxi": "trained on", "amazon": "zero-shot", "askubuntu": "zero-shot"}
    assert "| `taxi` † |" in text and "| `amazon` | -0.512" in text
    assert "2. **Pretrained** from the weights above" in text
    assert "`git_commits`" not in text.partition("### Held out")[2]


@pytest.mark.parametrize(
    ("record", "changes", "message"),
    [
        (None, {}, "needs a training.json that records every pretraining run"),
        (pretraining_record(init_from="unrecorded"), {}, "back to random weights"),
        (pretraining_record(["taxi"]), {}, "was trained on 'taxi', which it must hold out"),
        (pretraining_record(["mystery"]), {}, "no credit for the corpus 'mystery'"),
        (pretraining_record(), {"checkpoint": "other"}, "were measured on other"),
        (pretraining_record(), {"command": "python /home/me/evaluate.py"}, "has an absolute path"),
    ],
)
def test_a_card_that_could_mislead_is_refused(tmp_path, record, changes, message):
    with pytest.raises(InputError, match=message):
        shipped_card(save_as_shipped(tmp_path / "x-loo", record), results_of("x-loo", **changes), CREDITS)


@pytest.mark.parametrize("name", MEASURED)
def test_the_committed_card_is_what_the_script_generates_and_its_snippet_runs(name):
    card = load_script("build_model_cards").card_of(name)
    assert (ROOT / "model_cards" / f"{name}.md").read_text("utf-8") == card
    assert (checkpoints.FOLDER / name / "README.md").read_text("utf-8") == card
    assert ModelCard(card).data.model_name == name
    assert_snippet_forecasts(card)


@pytest.mark.skipif(not (ROOT.parent / "shared" / "data").exists(), reason="the corpora in ../shared are absent")
def test_the_credits_are_those_of_the_sources():
    assert extract_credits(ROOT.parent / "shared" / "data") == CREDITS
