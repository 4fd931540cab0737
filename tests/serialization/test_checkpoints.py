import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file, save_file
from serialization.hub.examples import fine_tuned_model, is_same_model
from support import random_sequence, tiny_model
from torch import nn
from transformers import AutoModel, Trainer, TrainingArguments

from surf_hf import CheckpointError, InputError, SurFCollator, SurFForEventForecasting, SurFTokenizer
from surf_hf.serialization.checkpoint_files import CheckpointReader

load = SurFForEventForecasting.from_pretrained
FILES = ["README.md", "config.json", "handler.py", "memory.safetensors", "model.safetensors", "training.json"]
MODEL_FILES = [name for name in FILES if name not in ("README.md", "handler.py")]


@pytest.fixture(scope="module")
def model():
    return fine_tuned_model()


@pytest.fixture
def saved(model, tmp_path):
    model.save_pretrained(tmp_path / "saved")
    return tmp_path / "saved"


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_refused(folder, message, **options):
    with pytest.raises(CheckpointError, match=message):
        load(folder, **options)


def test_a_fine_tuned_model_comes_back_whole_and_silently(model, tmp_path, capfd):
    model.save_pretrained(tmp_path)
    random_state, history = torch.get_rng_state(), random_sequence(7)
    loaded, info = load(tmp_path, output_loading_info=True)

    assert names_in(tmp_path) == FILES
    assert is_same_model(loaded, model) and not loaded.training and not any(info.values())
    assert loaded.score([history])[0] == model.score([history])[0]
    assert torch.equal(torch.get_rng_state(), random_state)
    assert capfd.readouterr() == ("", "")


def test_saving_a_loaded_model_gives_the_same_bytes(saved, tmp_path):
    load(saved).save_pretrained(tmp_path / "again")
    for name in FILES:
        assert (tmp_path / "again" / name).read_bytes() == (saved / name).read_bytes()


def test_settings_can_be_overridden_and_are_checked(saved):
    loaded = load(saved.parent, subfolder="saved", window=64, has_memory=False, dtype=torch.float64)
    assert (loaded.config.window, loaded.memory, loaded.dtype) == (64, None, torch.float64)
    assert AutoModel.from_pretrained(saved, window=64).config.window == 64
    with pytest.raises(InputError, match="window must be longer than lookback, not 12"):
        load(saved, window=12)
    with pytest.raises(TypeError, match="windw"):
        load(saved, windw=64)
    with pytest.raises(InputError, match="variant is not supported"):
        load(saved, variant="fp16")


@pytest.mark.parametrize("imports", ["import surf_hf, transformers", "import transformers, surf_hf"])
@pytest.mark.slow
def test_the_auto_classes_work_in_either_import_order(saved, imports):
    check = "print(type(transformers.AutoModel.from_pretrained('saved')).__name__)"
    command = [sys.executable, "-c", f"{imports}; {check}"]
    assert subprocess.check_output(command, cwd=saved.parent, text=True) == "SurFForEventForecasting\n"


@pytest.mark.parametrize("name", MODEL_FILES)
def test_a_truncated_file_is_refused(saved, name):
    (saved / name).write_bytes((saved / name).read_bytes()[:-9])
    assert_refused(saved, f"its {name} is truncated or damaged")


@pytest.mark.parametrize("name", MODEL_FILES[:3])
def test_a_missing_file_is_refused(saved, name):
    (saved / name).unlink()
    assert_refused(saved, f"it has no {name}")


def test_a_pickle_is_never_loaded(model, saved):
    (saved / "model.safetensors").unlink()
    torch.save(model.state_dict(), saved / "pytorch_model.bin")
    assert_refused(saved, "weights are never read from a pickle", use_safetensors=False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99, "new_setting": 1}, "format version 99, newer than .* Upgrade surf_hf"),
        ({"model_type": "bert"}, "it is not a SurF checkpoint"),
        ({"head": "rnn"}, "head must be one of moe, csb, glq, spline, not 'rnn'"),
        ({"dtype": "float99"}, "its config.json is refused"),
        ({"num_hidden_layers": 3}, r"it lacks weights that the config needs: encoder\..* and \d+ more"),
        ({"num_hidden_layers": 1}, r"it has unexpected weights: encoder\."),
        ({"intermediate_size": 64}, r"the weight encoder\.\S+ has shape \[.*\], but the config needs \["),
    ],
)
def test_a_config_that_is_invalid_or_does_not_fit_is_refused(saved, changes, message):
    path = saved / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    assert_refused(saved, message, ignore_mismatched_sizes=True)


@pytest.mark.parametrize("loader", [load, AutoModel.from_pretrained])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "is not finite"), (1, "is torch.int64, not floating point")])
def test_a_weight_with_bad_values_is_refused(saved, loader, value, message):
    weights = load_file(saved / "model.safetensors")
    name = min(weights)
    save_file(weights | {name: np.full(weights[name].shape, value)}, saved / "model.safetensors")
    with pytest.raises(CheckpointError, match=f"the weight {name} {message}"):
        loader(saved)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"type_counts": np.ones(2)}, "the memory counts 2 types, but the config has 3 labels"),
        ({"type_counts": np.full(3, np.inf)}, "the memory array type_counts is not finite"),
        ({"type_after_type.counts": np.ones((2, 3))}, r"counts has shape \[2, 3\], but the config needs \[4, 3\]"),
        ({"extra": np.ones(1)}, "it has unexpected memory arrays: extra"),
    ],
)
def test_a_memory_that_does_not_fit_is_refused(saved, changes, message):
    save_file(load_file(saved / "memory.safetensors") | changes, saved / "memory.safetensors")
    assert_refused(saved, message)


def test_a_model_that_could_not_be_loaded_does_not_replace_a_good_one(model, saved):
    diverged = tiny_model()
    torch.nn.init.constant_(next(diverged.parameters()), torch.nan)
    with pytest.raises(CheckpointError, match=r"Cannot save the model: the weight \S+ is not finite"):
        diverged.save_pretrained(saved)
    with pytest.raises(CheckpointError, match="has_memory is True, but it has no memory"):
        tiny_model(has_memory=True).save_pretrained(saved)
    with pytest.raises(CheckpointError, match=r"Cannot save to .*config\.json"):
        model.save_pretrained(saved / "config.json")
    assert is_same_model(load(saved), model)


def test_overwriting_drops_the_old_model_and_keeps_other_files(saved):
    (saved / "training_state.safetensors").write_bytes(b"state")
    tiny_model().save_pretrained(saved)
    assert names_in(saved) == [
        "README.md",
        "config.json",
        "handler.py",
        "model.safetensors",
        "training_state.safetensors",
    ]
    assert "# A SurF event forecaster" in (saved / "README.md").read_text()


def test_a_card_that_its_user_edited_is_kept(saved):
    edited = (saved / "README.md").read_text().replace("## Limits", "## Caveats")
    (saved / "README.md").write_text(edited)
    tiny_model().save_pretrained(saved)
    assert (saved / "README.md").read_text() == edited


def test_a_kill_at_any_moment_leaves_the_old_model_or_the_new(model, saved, tmp_path, monkeypatch):
    newer, moments = tiny_model(1), []

    def copying_first(operation):
        def run(*args, **kwargs):
            moments.append(shutil.copytree(saved, tmp_path / str(len(moments))))
            return operation(*args, **kwargs)

        return run

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        newer.save_pretrained(saved)

    found = [load(folder) for folder in moments]
    old = sum(is_same_model(loaded, model) for loaded in found)
    assert 0 < old < len(found) and all(is_same_model(loaded, newer) for loaded in found[old:])
    for folder in (moments[old - 1], moments[old], moments[-1]):
        model.save_pretrained(folder)
        assert names_in(folder) == FILES


def test_only_the_main_process_writes(model, tmp_path):
    model.save_pretrained(tmp_path, is_main_process=False)
    assert names_in(tmp_path) == []


def test_trainer_saves_a_checkpoint_whose_record_admits_the_change(saved, tmp_path):
    trained, tokenizer, sequence = load(saved), SurFTokenizer("abc"), random_sequence(3)
    row = {name: column[0] for name, column in tokenizer({name: [sequence[name]] for name in sequence}).items()}
    arguments = TrainingArguments(tmp_path, max_steps=1, save_steps=1, use_cpu=True, report_to="none")
    Trainer(trained, arguments, data_collator=SurFCollator(trained, tokenizer), train_dataset=[row]).train()

    loaded = load(tmp_path / "checkpoint-1")
    assert loaded.training_record == {"kind": "modified", "started_from": trained.training_record}
    assert "3. **Changed** by other means" in (tmp_path / "checkpoint-1" / "README.md").read_text()
    loaded.training_record = trained.training_record
    assert is_same_model(loaded, trained)


class WithChurn(SurFForEventForecasting):
    outputs = 1

    def __init__(self, config):
        super().__init__(config)
        self.churn = nn.Linear(config.hidden_size, self.outputs)
        self.post_init()


@pytest.fixture
def subclassed(tmp_path):
    tiny_model().save_pretrained(tmp_path / "base")
    subclassed = WithChurn.from_pretrained(tmp_path / "base")
    subclassed.save_pretrained(tmp_path / "mine")
    return subclassed


def test_a_subclass_starts_from_a_checkpoint_and_comes_back_with_its_own_layers(subclassed, tmp_path):
    torch.testing.assert_close(subclassed.encoder.state_dict(), tiny_model().encoder.state_dict())
    loaded = WithChurn.from_pretrained(tmp_path / "mine")
    torch.testing.assert_close(loaded.state_dict(), subclassed.state_dict(), rtol=0, atol=0)


def test_its_files_pass_the_checks_before_a_push(subclassed, tmp_path):
    reader = CheckpointReader(tmp_path / "mine")
    assert reader.weights(reader.config()).keys() == subclassed.state_dict().keys()


def test_a_class_that_its_layers_do_not_fit_is_refused(subclassed, tmp_path, monkeypatch):
    with pytest.raises(CheckpointError, match=r"unexpected weights: churn\.bias.* saved by the class WithChurn"):
        SurFForEventForecasting.from_pretrained(tmp_path / "mine")
    monkeypatch.setattr(WithChurn, "outputs", 2)
    with pytest.raises(CheckpointError, match=r"churn\.bias has shape \[1\], but its class needs \[2\]"):
        WithChurn.from_pretrained(tmp_path / "mine")


def test_its_own_layers_are_checked_before_they_are_saved(subclassed, tmp_path):
    with pytest.raises(CheckpointError, match=r"lacks the weight churn\.bias"):
        subclassed.save_pretrained(tmp_path / "mine", state_dict=tiny_model().state_dict())
    nn.init.constant_(subclassed.churn.bias, torch.nan)
    with pytest.raises(CheckpointError, match=r"churn\.bias is not finite"):
        subclassed.save_pretrained(tmp_path / "mine")
