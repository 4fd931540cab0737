"""What the model gives a researcher: outputs by event, an exported graph, the paper's encoder, and a classifier."""

import numpy as np
import pytest
import torch
from datasets import Dataset
from modeling.test_model import CONTEXT, batch_of
from support import HEADS, random_sequence, random_sequences, tiny_model
from transformers import AutoModelForSequenceClassification, Trainer, TrainingArguments

from surf_hf import CheckpointError, InputError, SurFCollator, SurFForEventForecasting, SurFTokenizer, checkpoint_path
from surf_hf.classification import SurFForSequenceClassification
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.decoding import Decoder
from surf_hf.serialization.hub import _checked_files

SEQUENCES = [random_sequence(1, 9), random_sequence(2, 40), random_sequence(3, 1)]
PAPER = {"embedding": "paper", "clock": "linear", "recall": False, "type_head": "tower", "context_events": 0}
PAPER |= {"labels": list("abc"), "conformer": True, "time_scale": 50.0}


def test_the_outputs_by_event_are_the_scores_and_line_up_with_the_sequences():
    model = tiny_model()
    batch = batch_of(model, SEQUENCES)
    output, scores = model(**batch, output_hidden_states=True), model.score(SEQUENCES, context=CONTEXT)
    assert batch["event_mask"].sum(1).tolist() == [9, 40, 1]
    assert [layer.shape for layer in output.hidden_states] == [(3, 40, 16)] * 3
    torch.testing.assert_close(output.hidden_states[-1], output.last_hidden_state)
    assert torch.equal(output.last_hidden_state.any(2), batch["event_mask"])
    labels = SurFTokenizer.from_sequences(CONTEXT).labels
    for row, sequence in enumerate(SEQUENCES[:2]):
        types, count = [labels.index(mark) for mark in sequence["mark"][1:]], len(sequence["mark"]) - 1
        mark_nll = -output.mark_logits[row].log_softmax(1)[range(count), types]
        np.testing.assert_allclose(mark_nll.detach(), scores[row]["mark_nll"], atol=1e-4)
        np.testing.assert_allclose(output.time_nll[row, :count].detach(), scores[row]["time_nll"], atol=1e-3)
        assert not output.time_nll[row, count:].any()
    alone = model(**batch_of(model, SEQUENCES[:1]))
    assert alone.hidden_states is None
    torch.testing.assert_close(alone.last_hidden_state[0], output.last_hidden_state[0, :9], atol=1e-5, rtol=0)
    assert model(**batch, return_dict=False)[0] == output.loss


@pytest.mark.parametrize("option", [{"output_attentions": True}, {"labels": torch.zeros(3)}, {"use_cach": True}])
def test_what_is_not_supported_is_refused_by_name(option):
    model = tiny_model()
    with pytest.raises(InputError, match=f"does not support `{next(iter(option))}`"):
        model(**batch_of(model, SEQUENCES), **option)


@pytest.mark.parametrize("head", HEADS)
@pytest.mark.slow
def test_the_model_exports_with_each_head(head):
    # Tracing is slow, and recall, the label-free types and the gap loss are the same whatever the head.
    settings = {"gap_loss_weight": 1.0} if head == "glq" else PAPER | {"conformer": False, "num_tower_layers": 0}
    model = tiny_model(head=head, num_hidden_layers=1, **settings)
    example, other = (batch_of(model, [random_sequence(seed, 9) | {"end": 99.0}]) for seed in (1, 2))
    found, expected = torch.export.export(model, (), example).module()(**other), model(**other)
    for name in ("loss", "time_nll", "mark_logits", "last_hidden_state"):
        torch.testing.assert_close(found[name], expected[name])


def test_the_encoder_and_a_head_export_alone():
    model = tiny_model(num_hidden_layers=1)
    batch = batch_of(model, SEQUENCES)
    inputs = tuple(batch[name] for name in ("token_features", "type_ids", "segments"))
    torch.testing.assert_close(torch.export.export(model.encoder, inputs).module()(*inputs), model.encoder(*inputs))
    head, inputs, x = model.wait_model.head, (torch.randn(5, 16), torch.tensor(1e-4)), torch.rand(5, 3)
    curve = torch.export.export(head, inputs).module()(*inputs)
    torch.testing.assert_close(curve.cumulative(x), head(*inputs).cumulative(x))


def test_gradient_checkpointing_keeps_less_and_gives_the_same_gradients():
    model, found = tiny_model(dropout=0.2).train(), []
    batch = batch_of(model, SEQUENCES)
    for _ in range(2):
        torch.manual_seed(0)
        model.zero_grad()
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x, kept=kept: kept.append(x.numel()) or x, lambda x: x):
            loss = model(**batch).loss
        loss.backward()
        found.append((sum(kept), [weight.grad for weight in model.encoder.parameters()]))
        model.gradient_checkpointing_enable()
    assert found[1][0] < found[0][0]
    torch.testing.assert_close(found[1][1], found[0][1])


def test_the_papers_encoder_reads_only_times_and_types_and_samples_as_it_scores():
    model, sequence = tiny_model(**PAPER), random_sequence(4, 12)
    batch = batch_of(model, [sequence])
    np.testing.assert_allclose(batch["token_features"].ravel(), (sequence["time"] - sequence["time"][0]) / 50, 1e-6)
    other = batch_of(model, [sequence], random_sequences(5))
    assert model(**batch).loss == model(**other).loss
    event = model.next_event(*sequence.values())
    assert event.mark_probs_given(0.01) == event.mark_probs_given(100.0)

    prepared = PreparedInputs(model, [{name: column[:-1] for name, column in sequence.items()}])
    (encoded,) = prepared.encode(Pieces.last(prepared.streams, prepared.spec), keep=True)
    gap, mark = np.diff(sequence["time"])[-1:], np.array([prepared.labels.index(sequence["mark"][-1])])
    stepped = Decoder(prepared, encoded, np.zeros(1, int), 2).append(gap, mark)
    assert stepped.log_density(np.ones((1, 1))).item() == pytest.approx(event.log_prob(1.0), abs=1e-4)
    with pytest.raises(InputError, match="recall must be False with the paper's embedding"):
        tiny_model(**PAPER | {"recall": True})


def test_a_shipped_name_gives_a_tokenizer_that_numbers_labels_as_it_meets_them(shipped):
    tokenizer = SurFTokenizer.from_pretrained("surf-glq-loo")
    collator = SurFCollator(shipped, tokenizer)
    tokens = Dataset.from_list(SEQUENCES[:1]).map(tokenizer, batched=True)
    assert tokenizer.labels == list(dict.fromkeys(SEQUENCES[0]["mark"]))
    assert shipped(**collator(list(tokens))).loss == shipped(**batch_of(shipped, SEQUENCES[:1], [])).loss
    with pytest.raises(CheckpointError, match="is not a folder"):
        SurFTokenizer.from_pretrained("surf-nothing")


def classes(seed, count):
    """Regular sequences, bursty ones, and regular ones that have long been silent."""
    rng, rows = np.random.default_rng(seed), []
    for label in np.arange(count) % 3:
        times = rng.gamma(0.5 if label == 1 else 20, size=rng.integers(8, 16)).cumsum() * rng.lognormal()
        rows.append({"time": times, "end": times[-1] * (9 if label == 2 else 1.01), "label": int(label)})
    return Dataset.from_list(rows)


def test_trainer_teaches_a_classifier_that_starts_from_the_shipped_encoder(shipped, tmp_path):
    model = AutoModelForSequenceClassification.from_pretrained(checkpoint_path(), num_labels=3)
    assert type(model) is SurFForSequenceClassification
    torch.testing.assert_close(model.encoder.state_dict(), shipped.encoder.state_dict())
    tokenizer = SurFTokenizer.from_pretrained("surf-glq-loo")
    train, test = (tokenizer.tokenize(classes(seed, 60)) for seed in range(2))
    options = {"max_steps": 30, "learning_rate": 3e-3, "save_strategy": "no", "use_cpu": True, "report_to": []}
    trainer = Trainer(model, TrainingArguments(tmp_path, **options), SurFCollator(model, tokenizer), train)
    trainer.train()
    logits, labels, _ = trainer.predict(test)
    assert (logits.argmax(1) == labels).mean() > 0.9

    trainer.save_model(tmp_path / "saved")
    loaded = SurFForSequenceClassification.from_pretrained(tmp_path / "saved")
    np.testing.assert_allclose(loaded(**trainer.data_collator(list(test))).logits.detach(), logits, atol=1e-4)
    assert "# A SurF sequence classifier" in (tmp_path / "saved" / "README.md").read_text()
    assert sorted(_checked_files(tmp_path / "saved")) == [
        "README.md",
        "config.json",
        "model.safetensors",
        "training.json",
    ]
    with pytest.raises(CheckpointError, match="saved by the class SurFForSequenceClassification"):
        SurFForEventForecasting.from_pretrained(tmp_path / "saved")


def test_one_label_is_a_regression_whose_loss_reaches_every_weight():
    model, tokenizer = SurFForSequenceClassification.from_pretrained("surf-glq-loo", num_labels=1), SurFTokenizer([])
    batch = SurFCollator(model, tokenizer)(list(tokenizer.tokenize(classes(0, 3))))
    output = model(**batch)
    torch.testing.assert_close(output.loss, (output.logits[:, 0] - torch.arange(3)).square().mean())
    output.loss.backward()
    assert all(weight.grad is not None for weight in model.parameters())


def test_lora_trains_only_its_adapters_and_merges_into_an_ordinary_checkpoint(tmp_path):
    peft = pytest.importorskip("peft")
    model = tiny_model()
    batch, before = batch_of(model, SEQUENCES), model.encoder.layers[0].attention_input.weight.clone()
    adapted = peft.get_peft_model(model, peft.LoraConfig(r=2, target_modules=["attention_input", "attention_output"]))
    adapted(**batch).loss.backward()
    assert all(("lora_" in name) == (weight.grad is not None) for name, weight in adapted.named_parameters())
    torch.optim.SGD(adapted.parameters(), lr=0.5).step()
    loss = adapted(**batch).loss
    adapted.merge_and_unload().save_pretrained(tmp_path)
    merged = SurFForEventForecasting.from_pretrained(tmp_path)
    torch.testing.assert_close(merged(**batch).loss, loss)
    assert not torch.equal(merged.encoder.layers[0].attention_input.weight, before)
