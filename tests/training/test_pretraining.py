import json
import os
import signal
from pathlib import Path

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from accelerate import Accelerator
from accelerate.tracking import GeneralTracker
from support import TINY, random_sequences, tiny_model
from transformers import Trainer, TrainingArguments

from surf_hf import CheckpointError, InputError, SurFCollator, SurFConfig, SurFForEventForecasting, SurFTokenizer
from surf_hf.checkpoints import checkpoint_path
from surf_hf.errors import NumericalError, TrainingInterrupted
from surf_hf.serialization.cards.history import stages_of
from surf_hf.training.corpora import open_corpora
from surf_hf.training.loop import accumulate_gradients
from surf_hf.training.mixture import Mixture
from surf_hf.training.pretraining import STATE_FILE, pretrain
from surf_hf.training.recipe import Recipe
from surf_hf.training.transfer import network_of

RECIPES = Path(__file__).parents[2] / "scripts" / "recipes"


def recipe_of(training=None, **settings):
    small = {
        "episodes": {"rows": 1, "row_length": 40, "max_context": 200},
        "episodes_per_step": 2,
        "validation_episodes": 2,
    }
    run = {"steps": 6, "save_every": 2, "validate_every": 3, "optimizer": "muon"} | (training or {})
    return Recipe.from_dict({"model": TINY | {"dropout": 0.1}, "training": run, **small, **settings})


def write_corpus(path, seed, count=6):
    datasets.Dataset.from_list(random_sequences(seed, count)).to_parquet(path)


def run(recipe, folder, **options):
    return pretrain(recipe, folder / "out", data_dir=folder, show_progress=False, **options)


class Killed(BaseException):
    pass


def spoil_steps(monkeypatch, steps, spoil):
    batches = Mixture.batches

    def spoiled(self, step, accumulation):
        result = batches(self, step, accumulation)
        if step in steps:
            spoil(result[0])
        return result

    monkeypatch.setattr(Mixture, "batches", spoiled)


def test_pretraining_on_simulated_processes_lowers_the_validation_loss(tmp_path):
    run(
        recipe_of({"steps": 25, "learning_rate": 0.01, "validate_every": 25, "save_every": 25}, validation_episodes=16),
        tmp_path,
    )
    validations = SurFForEventForecasting.from_pretrained(tmp_path / "out").training_record["progress"]["validations"]
    assert validations[-1]["loss"] < validations[0]["loss"] - 0.05


STREAMED = {
    "corpora": [{"source": "part-*.parquet", "streaming": True}],
    "simulated_share": 0.3,
    "buffer_events": 200,
    "buffer_steps": 1,
}


def write_shards(folder):
    for number in range(2):
        write_corpus(folder / f"part-{number}.parquet", number, 15)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The weights of an unbroken run."""
    write_shards(folder := tmp_path_factory.mktemp("unbroken"))
    return run(recipe_of({"average_decay": 0.5}, **STREAMED), folder).state_dict()


@pytest.mark.parametrize("moment", ["between saves", "during a save"])
def test_a_killed_run_resumes_to_the_same_weights(tmp_path, monkeypatch, expected, moment):
    write_shards(tmp_path)
    recipe = recipe_of({"average_decay": 0.5}, **STREAMED)

    def kill(_):
        raise Killed

    def kill_the_second_save(descriptor):
        if (tmp_path / "out" / STATE_FILE).exists():
            os.ftruncate(descriptor, 100)
            raise Killed

    with monkeypatch.context() as patch:
        if moment == "between saves":
            spoil_steps(patch, [5], kill)
        else:
            patch.setattr(os, "fsync", kill_the_second_save)
        with pytest.raises(Killed):
            run(recipe, tmp_path)
    spoil_steps(monkeypatch, [0, 1], kill)
    torch.testing.assert_close(run(recipe, tmp_path).state_dict(), expected, rtol=0, atol=0)


def test_an_interrupted_run_saves_its_step_and_workers_do_not_change_the_weights(tmp_path, monkeypatch, expected):
    write_shards(tmp_path)
    recipe = recipe_of({"average_decay": 0.5, "save_every": 100}, **STREAMED)
    with monkeypatch.context() as patch, pytest.raises(TrainingInterrupted, match="Interrupted at step 2"):
        spoil_steps(patch, [1], lambda _: signal.raise_signal(signal.SIGTERM))
        run(recipe, tmp_path)
    trainer = os.getpid()
    spoil_steps(monkeypatch, range(6), lambda _: os.getpid() != trainer or pytest.fail("No worker built this step."))
    resumed = run(recipe, tmp_path, workers=2)
    torch.testing.assert_close(resumed.state_dict(), expected, rtol=0, atol=0)
    assert [validated["step"] for validated in resumed.training_record["progress"]["validations"]] == [0, 3, 6]


def test_a_setting_newer_than_the_state_must_be_at_its_default(tmp_path, monkeypatch):
    identity = Recipe.identity.fget
    with monkeypatch.context() as patch:
        older = property(lambda recipe: {k: v for k, v in identity(recipe).items() if k != "size_exponent"})
        patch.setattr(Recipe, "identity", older)
        run(recipe_of({"steps": 1}), tmp_path)
    with pytest.raises(CheckpointError, match=r"its size_exponent is 0\.25, not 1"):
        run(recipe_of({"steps": 1}, size_exponent=1), tmp_path)
    assert run(recipe_of({"steps": 1}), tmp_path).training_record["progress"]["step"] == 1


def test_a_folder_that_cannot_be_written_is_refused_before_any_data_is_read(tmp_path):
    (tmp_path / "out").write_text("a file")
    with pytest.raises(CheckpointError, match="is not a writable folder"):
        run(recipe_of(corpora=[{"source": "missing.parquet"}], simulated_share=0), tmp_path)


def test_a_state_from_another_run_or_a_damaged_one_is_refused_with_the_cause(tmp_path):
    run(recipe_of({"steps": 1}), tmp_path)
    for steps, changes, message in (
        (2, {}, r"another run: its training\.steps is 1, not 2"),
        (1, {"model": TINY | {"dropout": 0.1, "clock": "linear"}}, "its model.clock is unset, not 'linear'"),
        (1, {"model": TINY}, "its model.dropout is 0.1, not unset"),
        (1, {"family_weights": {"renewal": 2}}, "its family_weights.renewal is unset, not 2"),
    ):
        with pytest.raises(CheckpointError, match=message):
            run(recipe_of({"steps": steps}, **changes), tmp_path)
    state = tmp_path / "out" / STATE_FILE
    state.write_bytes(state.read_bytes()[:-50])
    with pytest.raises(CheckpointError, match="is damaged"):
        run(recipe_of({"steps": 1}), tmp_path)


def test_a_non_finite_step_is_skipped_and_reported(tmp_path, monkeypatch, caplog):
    spoil_steps(monkeypatch, [2], lambda batch: batch["token_features"].fill(np.nan))
    model = run(recipe_of({"steps": 4}), tmp_path)
    assert "Skipped step 3: time_loss is not finite" in caplog.text
    assert model.training_record["progress"]["skipped_steps"] == 1
    assert all(weight.isfinite().all() for weight in model.parameters())


def test_repeated_non_finite_steps_stop_the_run_with_the_cause(tmp_path, monkeypatch):
    spoil_steps(monkeypatch, range(1, 9), lambda batch: batch["candidate_features"].fill(np.inf))
    with pytest.raises(NumericalError, match="step 4 after 3 bad steps in a row: type_loss is not finite"):
        run(recipe_of({"max_bad_steps": 3}), tmp_path)


def test_metrics_go_to_accelerates_trackers(tmp_path):
    logged = {}

    class Tracker(GeneralTracker):
        name, requires_logging_directory, tracker = "memory", False, None

        def log(self, values, step):
            logged.setdefault(step, {}).update(values)

    run(recipe_of({"steps": 3}), tmp_path, accelerator=Accelerator(log_with=Tracker()))
    assert sorted(logged) == list(range(4))
    assert {"train/loss", "train/gradient_norm", "train/learning_rate", "validation/nll"} <= set(logged[3])


def test_accumulated_gradients_equal_those_of_one_batch():
    model, gradients = tiny_model(), []
    mixture = Mixture(recipe_of(episodes_per_step=3), model.config, Path())
    for parts in (1, 3):
        model.zero_grad()
        accumulate_gradients(model, mixture.batches(0, parts), Accelerator(gradient_accumulation_steps=parts))
        gradients.append({name: p.grad.clone() for name, p in model.named_parameters() if p.grad is not None})
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-5)


def test_corpora_are_mixed_by_weight_and_a_held_out_one_is_only_validated_on(tmp_path):
    for seed, name in enumerate("abc"):
        write_corpus(tmp_path / f"{name}.parquet", seed)
    corpora = [{"source": "a.parquet", "weight": 3}, {"source": "[bc].parquet"}]
    mixture = Mixture(recipe_of(corpora=corpora, simulated_share=0, hold_out=["c"]), SurFConfig(**TINY), tmp_path)
    assert dict(zip([corpus.name for corpus in mixture.corpora], mixture.shares, strict=True)) == pytest.approx(
        {"a": 0.75, "b": 0.25}
    )
    assert [corpus.name for corpus in mixture.held_out] == ["c"]
    with pytest.raises(InputError, match=r"Cannot hold out 'taxi'\. The recipe's corpora are: a, b, c"):
        Mixture(recipe_of(corpora=corpora, simulated_share=0, hold_out=["taxi"]), SurFConfig(**TINY), tmp_path)


def test_ranks_stream_disjoint_shards_one_bounded_buffer_at_a_time(tmp_path):
    for shard in range(4):
        write_corpus(tmp_path / f"part-{shard}.parquet", shard)
    recipe = recipe_of(
        corpora=[{"source": "part-*.parquet", "streaming": True}], simulated_share=0, buffer_events=90, buffer_steps=1
    )
    seen = []
    for rank in range(2):
        (corpus,) = open_corpora(recipe.corpora, recipe, tmp_path, rank, 2)
        buffers = [corpus.at(step) for step in range(6)]
        assert {buffer.num_tokens for buffer in buffers} == {90}
        seen.append({gap for buffer in buffers for gap in buffer.gaps[buffer.positions == 1]})
    assert [len(seen[0]), len(seen[1]), len(seen[0] & seen[1])] == [12, 12, 0]


@pytest.mark.parametrize("suffix", ["parquet", "jsonl"])
def test_streamed_corpora_are_weighed_by_their_size(tmp_path, suffix):
    for name, count in (("small", 20), ("large", 320)):
        rows = datasets.Dataset.from_list(random_sequences(0, count))
        (rows.to_parquet if suffix == "parquet" else rows.to_json)(tmp_path / f"{name}.{suffix}")
    corpora = [{"source": f"{name}.{suffix}", "streaming": True} for name in ("small", "large")]
    mixture = Mixture(recipe_of(corpora=corpora, simulated_share=0), SurFConfig(**TINY), tmp_path)
    assert [corpus.num_events for corpus in mixture.corpora] == pytest.approx([600, 9600], rel=0.15)
    assert mixture.shares == pytest.approx([1 / 3, 2 / 3], abs=0.01)
    assert mixture.simulated_validation() == ["sequences"]


def test_ranks_hold_disjoint_shares_of_large_data_and_all_validate_on_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr("surf_hf.training.mixture.MAX_LOG_EVENTS", {"count": 100})
    write_corpus(tmp_path / "a.parquet", 0, 40)
    pd.DataFrame({"id": np.arange(400) % 8, "time": np.arange(400) ** 1.1}).to_csv(tmp_path / "log.csv", index=False)
    recipe = recipe_of(corpora=[{"source": "a.parquet"}], logs=[{"source": "log.csv"}], simulated_share=0)
    ranks = [Mixture(recipe, SurFConfig(**TINY), tmp_path, rank, 2) for rank in range(2)]
    first, second, held, also_held = (
        set(corpus.streams.gaps[corpus.streams.positions == 1])
        for corpus in (*ranks[0].corpora, *ranks[1].corpora, *ranks[0].held_out, *ranks[1].held_out)
    )
    assert [len(first), len(second), len(held), len(first | second | held)] == [19, 19, 2, 40]
    assert held == also_held
    assert [(len(rank.logs[0].log), rank.log_sizes) for rank in ranks] == [(200, {"log": 400})] * 2
    assert not set(ranks[0].logs[0].log.times) & set(ranks[1].logs[0].log.times)


def test_other_data_is_refused_and_a_finished_run_keeps_its_record(tmp_path):
    for folder, seed in (("first", 0), ("moved", 0), ("other", 1)):
        write_corpus(tmp_path / folder / "a.parquet", seed)
    recipe = recipe_of({"steps": 1}, corpora=[{"source": "*.parquet"}], simulated_share=0)
    record = pretrain(recipe, tmp_path / "out", data_dir=tmp_path / "first", show_progress=False).training_record
    assert (record["held_out"], record["simulated_validation"]) == (["the end of a"], [])
    with pytest.raises(CheckpointError, match="its checksum of the data is"):
        pretrain(recipe, tmp_path / "out", data_dir=tmp_path / "other", show_progress=False)
    again = pretrain(recipe, tmp_path / "out", data_dir=tmp_path / "moved", show_progress=False)
    assert again.training_record == json.loads(json.dumps(record))


def test_workers_draw_each_reused_episode_once_and_checkpointing_changes_nothing(tmp_path, monkeypatch):
    expected = pretrain(recipe_of(episode_reuse=2), tmp_path / "plain", show_progress=False).state_dict()
    draw, trainer = Mixture._training_episode, os.getpid()

    def noted(mixture, step, number):
        assert os.getpid() != trainer and not mixture._kept
        (tmp_path / f"{step}-{number}.drawn").touch(exist_ok=False)
        return draw(mixture, step, number)

    monkeypatch.setattr(Mixture, "_training_episode", noted)
    model = run(recipe_of({"gradient_checkpointing": True}, episode_reuse=2), tmp_path, workers=2)
    assert model.encoder.gradient_checkpointing and len(list(tmp_path.glob("*.drawn"))) == 6
    torch.testing.assert_close(model.state_dict(), expected)


@pytest.mark.parametrize(("size", "millions"), [("small", 0.62), ("medium", 4.3), ("large", 30)])
def test_the_sized_recipes_have_their_parameters_and_split_over_many_processes(size, millions):
    recipe = Recipe.from_file(RECIPES / f"size-{size}.yaml")
    with torch.device("meta"):
        weights = SurFForEventForecasting(SurFConfig(**recipe.model)).state_dict()
    count = sum(weight.numel() for name, weight in weights.items() if network_of(name) == "next_event")
    assert (count / 1e6, recipe.init_from, recipe.episodes_per_step % 8) == (pytest.approx(millions, rel=0.1), None, 0)


def test_another_head_starts_from_a_checkpoints_encoder(tmp_path):
    start = tiny_model(5, head="spline")
    start.save_pretrained(tmp_path / "start")
    model = run(recipe_of({"steps": 1, "learning_rate": 1e-12}, init_from=str(tmp_path / "start")), tmp_path)
    torch.testing.assert_close(model.encoder.state_dict(), start.encoder.state_dict())


def test_the_model_and_collator_work_with_the_transformers_trainer(tmp_path):
    events = datasets.Dataset.from_list([row | {"mark": list("abc" * 10)} for row in random_sequences(0, 16)])
    model, tokenizer = tiny_model(), SurFTokenizer.from_sequences(events)
    tokens = events.map(tokenizer, batched=True)
    arguments = TrainingArguments(
        tmp_path, max_steps=12, learning_rate=0.02, report_to=[], use_cpu=True, disable_tqdm=True
    )
    trainer = Trainer(model, arguments, SurFCollator(model, tokenizer), tokens, tokens)
    before = trainer.evaluate()["eval_loss"]
    trainer.train()
    assert trainer.evaluate()["eval_loss"] < before - 0.3
    torch.testing.assert_close(
        SurFForEventForecasting.from_pretrained(tmp_path / "checkpoint-12").state_dict(), model.state_dict()
    )


@pytest.mark.parametrize("path", sorted(RECIPES.glob("surf-*.yaml")), ids=lambda path: path.stem)
def test_the_shipped_recipes_made_each_checkpoint_and_read_no_forbidden_data(path):
    stages = stages_of(json.loads((checkpoint_path(path.stem) / "training.json").read_bytes()))
    recipes = [Recipe.from_dict(stage["recipe"]) for stage in stages]
    last = ["whole-logs", "horizon-network", "horizon-network-all", "horizon-timers", "count-network", "count-changes"]
    last += dict.fromkeys(["horizon-cases", "type-affinities", "surf-glq-loo", path.stem])
    last += ["count-tables", "count-tables-all", "count-steps", "count-intervals"]
    last = [path.stem] if path.stem == "surf-glq-paper" else last
    assert recipes[-len(last) :] == [Recipe.from_file(RECIPES / f"{name}.yaml") for name in last]
    sources = [entry.source for recipe in recipes for entry in recipe.corpora + recipe.validation + recipe.logs]
    allowed = ("pretrain/", "logs/pretrain/", *(() if path.stem.endswith("-loo") else ("benchmarks/",)))
    assert all(source.startswith(allowed) and "test" not in source for source in sources)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"trainig": {}}, "Unknown key 'trainig' in the recipe"),
        ({"training": {"steps": 0}}, "steps must be a positive number"),
        ({"training": {"optimizer": "sgd"}}, "optimizer must be one of adamw, muon"),
        ({"simulated_share": 0.5}, "needs corpora"),
        ({"log_family_weights": {"shoppers": 2}}, "Unknown process family 'shoppers'"),
        ({"corpora": ["a.csv"]}, "In corpora, expected a mapping"),
    ],
)
def test_a_bad_recipe_names_its_fault(tmp_path, values, message):
    (tmp_path / "recipe.yaml").write_text(json.dumps(values))
    with pytest.raises(InputError, match=message):
        Recipe.from_file(tmp_path / "recipe.yaml")


def test_overrides_change_one_value_and_keep_the_rest():
    recipe = Recipe.from_file(RECIPES / "paper.yaml", ["training.learning_rate=1e-4", "model.head=moe"])
    assert (recipe.training.learning_rate, recipe.training.steps) == (1e-4, 2000)
    assert SurFConfig(**recipe.model).clock == "linear"


def test_a_reused_episode_depends_on_its_step_alone_and_is_drawn_once(monkeypatch):
    monkeypatch.setattr("surf_hf.training.mixture.KEPT_EPISODES", 6)
    drawn = []
    monkeypatch.setattr(Mixture, "_training_episode", lambda _, *key: drawn.append(key) or {"key": np.array([key])})

    def keys(steps):
        mixture = Mixture(recipe_of(episode_reuse=3), SurFConfig(**TINY), Path())
        return [mixture.batches(step)[0]["key"].tolist() for step in steps], len(mixture._kept)

    unbroken, kept = keys(range(30))
    assert sorted(drawn) == [(step, number) for step in range(10) for number in range(2)] and kept == 6
    assert all(keys(range(first, 30))[0] == unbroken[first:] for first in (1, 7, 20))
