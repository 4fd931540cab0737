import numpy as np
import pytest
import torch
from logs import customers, office
from support import TINY, tiny_model
from transformers import Trainer, TrainingArguments

from surf_hf import InputError, SurFCollator, SurFTokenizer, load_events
from surf_hf.features.batches import to_tensors
from surf_hf.training.mixture import Mixture
from surf_hf.training.pretraining import pretrain
from surf_hf.training.recipe import Recipe

KINDS = {"sequences": 1, "log_events": 1, "ids": 1, "periods": 1}


def recipe(**changes):
    episodes = {"rows": 1, "row_length": 32, "max_context": 300}
    values = {"model": TINY, "episodes": episodes, "episodes_per_step": 4, "validation_episodes": 4}
    return Recipe.from_dict(values | {"episode_kinds": KINDS, "training": {"steps": 2}} | changes)


def test_one_run_trains_all_three_networks_on_real_logs_and_records_them(tmp_path):
    office(ids=20, values=True).to_csv(tmp_path / "office.csv", index=False)
    customers().to_csv(tmp_path / "customers.csv", index=False)
    chosen = recipe(logs=[{"source": "*.csv"}], hold_out=["customers"], simulated_log_share=0)
    model, start = pretrain(chosen, tmp_path / "run", data_dir=tmp_path, show_progress=False), tiny_model().state_dict()
    record, weights = model.training_record, model.state_dict()
    assert (list(record["logs"]), record["held_out"], record["progress"]["skipped_steps"]) == (
        ["office"],
        ["customers"],
        0,
    )
    for part in ("clock_choice", "value_head", "horizon_network", "count_network"):
        assert any(not torch.equal(weights[name], start[name]) for name in weights if name.startswith(part)), part


@pytest.mark.parametrize(
    ("kind", "part"), [("horizon", "horizon_loss"), ("count", "count_loss"), ("log_events", "time_loss")]
)
def test_each_kind_of_episode_can_be_learned(kind, part, tmp_path):
    model = tiny_model()
    batch = to_tensors(Mixture(recipe(episode_kinds={kind: 1}), model.config, tmp_path).batches(0)[0])
    optimizer, losses = torch.optim.Adam(model.parameters(), 3e-3), []
    # The horizon loss is relative to the forecast's own size, so it can rise at first.
    for _ in range(20):
        optimizer.zero_grad()
        output = model(**batch)
        output.loss.backward()
        optimizer.step()
        losses.append(output[part].item())
    assert losses[-1] < losses[0]


def test_an_unknown_kind_of_episode_is_named():
    with pytest.raises(InputError, match="episode_kinds must give shares to some of sequences"):
        recipe(episode_kinds={"weeks": 1})


def test_the_training_loss_on_two_clocks_is_the_score():
    model, context = tiny_model(), load_events(office(weeks=20, values=True))
    events = load_events(office(weeks=1, per_day=4, seed=1, start="2025-07-07", values=True))
    tokenizer = SurFTokenizer.from_sequences(context, events)
    batch = SurFCollator(model, tokenizer, context)(list(tokenizer.tokenize(events)))
    assert batch["has_calendar"].all()
    expected = np.mean(model.score(events, context=context)[0]["time_nll"])
    assert model(**batch).time_loss.item() == pytest.approx(expected, rel=1e-4)


def test_trainer_learns_from_dates_and_values_and_saves_its_tokenizer(tmp_path):
    model, events = tiny_model(), load_events(office(ids=8, values=True))
    tokenizer, start = SurFTokenizer.from_sequences(events), tiny_model().state_dict()
    arguments = TrainingArguments(tmp_path, max_steps=1, use_cpu=True, report_to=[], disable_tqdm=True)
    collator = SurFCollator(model, tokenizer, events)
    trainer = Trainer(model, arguments, collator, tokenizer.tokenize(events), processing_class=tokenizer)
    trainer.train()
    trainer.save_model(tmp_path / "saved")
    for name in ("value_head.weight", "clock_choice.output.weight"):
        assert not torch.equal(model.state_dict()[name], start[name])
    assert vars(SurFTokenizer.from_pretrained(tmp_path / "saved")) == vars(tokenizer)


def test_fit_and_score_read_a_path_or_a_frame(tmp_path):
    model, log = tiny_model(), office(weeks=2, ids=3).rename(columns={"user": "who"})
    log.to_csv(tmp_path / "log.csv", index=False)
    expected = model.score(load_events(log, id_column="who"))["mark_nll"][:]
    for source in (log, str(tmp_path / "log.csv")):
        np.testing.assert_allclose(model.score(source, id_column="who")["mark_nll"][0], expected[0], rtol=1e-4)
        assert sorted(model.fit(source, id_column="who", max_steps=1).config.labels) == ["a", "b"]
