import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from launcher import launch, output_of
from logs import office

from surf_hf import CheckpointError, InputError, SurFForEventForecasting
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.errors import TrainingInterrupted
from surf_hf.serialization.cards.history import stages_of
from surf_hf.serialization.checkpoint_model import default_checkpoint
from surf_hf.training.mixture import Mixture
from surf_hf.training.pretraining import STATE_FILE, holding_out, pretrain, pretrain_stages, stages_from
from surf_hf.training.recipe import Recipe, recipe_values
from surf_hf.training.transfer import network_of

RECIPE = Path(__file__).with_name("small_checkpoint.yaml")
SCRIPTS = Path(__file__).parents[2] / "scripts"
load = SurFForEventForecasting.from_pretrained


def stages(*overrides, path=RECIPE):
    return stages_from(recipe_values(path, overrides)["stages"])


def run(folder, *overrides, **options):
    return pretrain_stages(stages(*overrides), folder, show_progress=False, **options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run(folder)
    return folder


def test_the_stages_end_in_one_checkpoint_with_each_network_from_the_stage_that_trained_it(whole):
    model = load(whole)
    runs = stages_of(model.training_record)
    assert [stage["recipe"]["init_from"] for stage in runs] == [None, "base", "calendar", "next-event", "horizon"]
    assert [load(whole / name).config.format_version for name in stages()] == [1, 2, *[FORMAT_VERSION] * 3]
    both = ["count", "horizon"]
    assert [stage["random_networks"] for stage in runs] == [[], both, both, ["count"], []]
    before, after = load(whole / "next-event").state_dict(), load(whole / "horizon").state_dict()
    for earlier, later, trained in ((before, after, "horizon"), (after, model.state_dict(), "count")):
        changed = [name for name in later if not torch.allclose(earlier[name], later[name], rtol=1e-6, atol=0)]
        assert set(map(network_of, changed)) == {trained}
    assert "No run has trained" in (whole / "horizon" / "README.md").read_text()
    assert "No run has trained" not in (whole / "README.md").read_text()


def test_a_run_that_is_stopped_moved_and_interrupted_ends_as_an_unbroken_one(whole, tmp_path, monkeypatch):
    first, second = tmp_path / "first", tmp_path / "second"
    shutil.copytree(whole / "calendar", first / "calendar", ignore=shutil.ignore_patterns(STATE_FILE))
    run(first, stop_after="horizon")
    assert sorted(path.name for path in first.iterdir()) == ["calendar", "horizon", "next-event"]
    batches, drawn = Mixture.batches, []

    def interrupted(self, step, accumulation):
        drawn.append(step)
        if step == 2:  # the next step meets an episode again, which the resumed run must draw anew
            signal.raise_signal(signal.SIGTERM)
        return batches(self, step, accumulation)

    monkeypatch.setattr(Mixture, "batches", interrupted)
    with pytest.raises(TrainingInterrupted, match="step 3"):
        run(first)
    run(first.rename(second))
    assert drawn == [0, 1, 2, 3]
    torch.testing.assert_close(load(second).state_dict(), load(whole).state_dict(), rtol=0, atol=0)
    assert len(stages_of(load(second).training_record)) == 5


@pytest.mark.slow
def test_two_processes_run_every_stage_in_bfloat16_with_workers_and_gradient_checkpointing(tmp_path):
    flags = ["--recipe", RECIPE, "--output-dir", tmp_path, "--set", "episodes_per_step=2", "--workers", 1]
    launcher = ["--num_processes", 2, "--mixed_precision", "bf16", SCRIPTS / "pretrain.py"]
    _, log = output_of(launch(*launcher, *flags, "--gradient-checkpointing", cwd=tmp_path))
    assert "Stage 5 of 5: count" in log and "Skipped" not in log
    runs = stages_of(load(tmp_path).training_record)
    assert [stage["progress"]["step"] for stage in runs] == [2, 2, 1, 2, 4]
    assert {(stage["world_size"], stage["mixed_precision"]) for stage in runs} == {(2, "bf16")}


def test_a_finished_stage_of_other_settings_or_of_another_start_is_refused(whole, tmp_path):
    with pytest.raises(CheckpointError, match=r"horizon holds .* its training\.steps is 2, not 3"):
        run(whole, "stages.horizon.training.steps=3")
    shutil.copytree(whole / "calendar", tmp_path / "calendar")
    run(tmp_path, "stages.base.training.seed=1", stop_after="base")
    with pytest.raises(CheckpointError, match=r"calendar holds .* did not start from the model in"):
        run(tmp_path, "stages.base.training.seed=1")


def test_faults_of_late_stages_are_named_before_any_training(tmp_path):
    for override, message in (
        ("stages.count.model.head=none", "In the stage count: Invalid SurFConfig"),
        ("stages.count.logs=[{source: missing.csv}]", "No file matches missing.csv"),
        ("stages.count.hold_out=[shop]", "In the stage count: Cannot hold out 'shop'"),
        (f"stages.count.logs=[{{source: {RECIPE}}}]", "In the stage count: "),
        ("stages.counts.episode_reuse=1", "names no stage. The recipe's stages are: base, calendar"),
    ):
        with pytest.raises(InputError, match=message):
            run(tmp_path, override)
    eight = SimpleNamespace(is_main_process=True, num_processes=8, gradient_accumulation_steps=1)
    with pytest.raises(InputError, match=r"stage horizon: .* is 6, .* --set stages\.horizon\.episodes_per_step=8"):
        run(tmp_path, "episodes_per_step=8", "stages.horizon.episodes_per_step=6", accelerator=eight)
    with pytest.raises(InputError, match="no stage 'last'"):
        run(tmp_path, stop_after="last")
    with pytest.raises(InputError, match="A stage's name"):
        stages_from({"../up": {}})
    assert not list(tmp_path.iterdir())


def test_a_stage_takes_its_file_then_the_shared_keys_then_its_own_then_the_overrides(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "one.yaml").write_text("training: {steps: 1, seed: 1, warmup_steps: 1, save_every: 1}")
    (tmp_path / "parts" / "two.yaml").write_text(
        "training: {seed: 2, warmup_steps: 2}\nstages: {z: {extends: one.yaml, training: {seed: 3, save_every: 3}}}"
    )
    (tmp_path / "all.yaml").write_text("extends: parts/two.yaml\nstages: {a: {init_from: elsewhere}}")
    first, second = stages("training.save_every=4", path=tmp_path / "all.yaml").values()
    chosen = first.training
    assert (chosen.steps, chosen.warmup_steps, chosen.seed, chosen.save_every) == (1, 2, 3, 4)
    assert (second.init_from, second.training.seed, second.training.save_every) == ("z", 2, 4)


def test_a_log_is_held_out_of_the_stages_that_read_it(tmp_path):
    office(weeks=1).to_csv(tmp_path / "office.csv")
    chosen = stages("stages.count.logs=[{source: '*.csv'}]")
    assert [recipe.hold_out for recipe in holding_out(chosen, ["office"], tmp_path).values()] == [[]] * 4 + [["office"]]
    with pytest.raises(InputError, match="Cannot hold out 'shop'"):
        holding_out(chosen, ["shop"], tmp_path)


def test_a_network_that_is_not_trained_is_borrowed_or_else_is_warned_of(tmp_path, caplog):
    shipped, values = default_checkpoint(), recipe_values(RECIPE)["stages"]["next-event"]
    values["model"] |= {"count_hidden_size": shipped.config.count_hidden_size}
    for version in (2, shipped.config.format_version):
        caplog.clear()
        recipe = Recipe.from_dict(values | {"model": values["model"] | {"format_version": version}})
        model = pretrain(recipe, tmp_path / str(version), show_progress=False)
        fits = version == shipped.config.format_version
        assert model.training_record["random_networks"] == (["horizon"] if fits else ["count", "horizon"])
        assert ("the count network has random weights" in caplog.text) != fits
        card = (tmp_path / str(version) / "README.md").read_text()
        assert ("from random weights" in card) != fits
        if fits:
            size = sum(map(torch.numel, shipped.count_network.parameters()))
            assert f"**{size:,} parameters were borrowed** from `surf-glq-loo`" in card
            torch.testing.assert_close(model.count_network.state_dict(), shipped.count_network.state_dict())
