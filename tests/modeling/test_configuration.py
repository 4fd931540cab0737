import json
import threading

import pytest
from support import random_sequences, tiny_model
from transformers import AutoConfig, AutoModel

from surf_hf import InputError, SurFConfig, SurFForEventForecasting
from surf_hf.modeling.modeling_surf import evaluating

NOTES = {"team": "sales", "version": 3}


@pytest.fixture
def saved(tmp_path):
    model = tiny_model()
    model.config.notes = NOTES
    model.save_pretrained(tmp_path)
    return tmp_path


def test_a_users_attribute_comes_back_through_every_loader(saved):
    configs = [
        SurFForEventForecasting.from_pretrained(saved).config,
        SurFForEventForecasting.from_pretrained(saved, window=64).config,
        AutoModel.from_pretrained(saved).config,
        AutoConfig.from_pretrained(saved),
        SurFConfig.from_pretrained(saved),
        SurFConfig.from_json_file(saved / "config.json"),
    ]
    assert [config.notes for config in configs] == [NOTES] * 6


def test_a_fine_tuned_model_keeps_the_attribute(saved):
    assert SurFForEventForecasting.from_pretrained(saved).fit(random_sequences(0), max_steps=1).config.notes == NOTES


def test_a_misspelt_keyword_is_still_refused(saved):
    for make in (SurFConfig, SurFConfig.from_pretrained(saved).replace):
        with pytest.raises(InputError, match=r"no setting 'windw'\. Did you mean 'window'"):
            make(windw=64)


def edit(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_key_in_a_file_that_looks_like_a_setting_is_kept_with_a_warning(saved):
    edit(saved, windw=64)
    with pytest.warns(UserWarning, match=r"'windw' is not a setting.*Did you mean 'window'"):
        config = SurFForEventForecasting.from_pretrained(saved).config
    assert (config.windw, config.window) == (64, 48)


@pytest.mark.parametrize("name", ["check", "input_spec"])
def test_a_key_in_a_file_cannot_replace_a_part_of_the_class(saved, name):
    edit(saved, **{name: 1})
    with pytest.raises(InputError, match=f"no setting '{name}'"):
        SurFConfig.from_pretrained(saved)


def test_the_mode_comes_back_only_when_the_last_of_two_threads_is_done():
    model, has_entered, may_leave = tiny_model(dropout=0.5).train(), threading.Event(), threading.Event()

    def first():
        with evaluating(model):
            has_entered.set()
            may_leave.wait()

    thread = threading.Thread(target=first)
    thread.start()
    has_entered.wait()
    with evaluating(model):
        may_leave.set()
        thread.join()
        assert not any(module.training for module in model.modules())
    assert all(module.training for module in model.modules())


def test_a_part_that_its_user_froze_stays_frozen():
    model = tiny_model().train()
    model.encoder.eval()
    model.next_event([0.0, 1.0, 3.0])
    assert (model.training, model.wait_model.training, model.encoder.training) == (True, True, False)
