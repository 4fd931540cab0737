import numpy as np
import pytest
from huggingface_hub import ModelCard
from markdown_it import MarkdownIt
from serialization.hub.examples import (
    fine_tuned_model,
    finetuning_record,
    pretraining_record,
    run_snippet,
)
from support import random_sequences, tiny_model

from surf_hf.serialization.cards.saved import saved_model_card

CONFIG = tiny_model().config


def assert_snippet_forecasts(card):
    variables = run_snippet(card)
    assert len(variables["counts"]) == 7 and list(variables["customers"].id) == ["a", "b", "c"]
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
    assert "1. **Pretrained** from random weights on 1 real corpus, with 40% of the training examples" in card
    assert "13,000 steps over 41,000,000 events in 90 min, in float32 on `cpu`, with 2 processes of 1 thread" in card
    assert "2. **Fine-tuned** from `user/base` on 1,200 events" in card
    assert "went from 2.500 to 2.125 nats per event at step 25" in card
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


def test_a_card_names_the_whole_logs_and_what_each_run_trained_for():
    record = pretraining_record([]) | {"logs": {"orders": 10, "tickets": 20}}
    record["recipe"] |= {"episode_kinds": {"sequences": 0, "periods": 1}, "simulated_log_share": 0.3}
    card = saved_model_card(CONFIG, 5000, record)
    assert "on 2 whole logs, with 30%" in card and "Whole logs: `orders`, `tickets`." in card
    assert "This run trained the network for counts by period." in card
    record["recipe"]["episode_kinds"] = {"sequences": 3, "log_events": 1, "ids": 1}
    card = saved_model_card(CONFIG, 5000, record)
    assert "with 36% of" in card and "networks for the next event and each id's horizon." in card


def test_many_pretraining_runs_are_added_up_by_network():
    record = None
    for corpus, kind in zip("abcc", ["sequences", "sequences", "count", "sequences"], strict=True):
        record = pretraining_record([corpus], started_from=record)
        record["recipe"]["episode_kinds"] = {kind: 1}
    card = saved_model_card(CONFIG, 5000, finetuning_record("user/base") | {"started_from": record})
    assert "1. **Pretrained** from random weights in 4 runs, on `cpu`" in card and "2. **Fine-tuned**" in card
    assert "- For the next event: 39,000 steps in 270 min, on 3 real corpora, with 40% of" in card
    assert "- For counts by period: 13,000 steps in 90 min" in card and "- Corpora: `a`, `b`, `c`." in card
