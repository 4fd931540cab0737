import pytest
import torch
from support import tiny_model
from torch import nn

from surf_hf import CheckpointError, SurFForEventForecasting
from surf_hf.serialization.checkpoint_files import CheckpointReader


class WithChurn(SurFForEventForecasting):
    outputs = 1

    def __init__(self, config):
        super().__init__(config)
        self.churn = nn.Linear(config.hidden_size, self.outputs)
        self.post_init()


@pytest.fixture
def model(tmp_path):
    tiny_model().save_pretrained(tmp_path / "base")
    model = WithChurn.from_pretrained(tmp_path / "base")
    model.save_pretrained(tmp_path / "mine")
    return model


def test_a_subclass_starts_from_a_checkpoint_and_comes_back_with_its_own_layers(model, tmp_path):
    torch.testing.assert_close(model.encoder.state_dict(), tiny_model().encoder.state_dict())
    loaded = WithChurn.from_pretrained(tmp_path / "mine")
    torch.testing.assert_close(loaded.state_dict(), model.state_dict(), rtol=0, atol=0)


def test_its_files_pass_the_checks_before_a_push(model, tmp_path):
    reader = CheckpointReader(tmp_path / "mine")
    assert reader.weights(reader.config()).keys() == model.state_dict().keys()


def test_a_class_that_its_layers_do_not_fit_is_refused(model, tmp_path, monkeypatch):
    with pytest.raises(CheckpointError, match=r"unexpected weights: churn\.bias.* saved by the class WithChurn"):
        SurFForEventForecasting.from_pretrained(tmp_path / "mine")
    monkeypatch.setattr(WithChurn, "outputs", 2)
    with pytest.raises(CheckpointError, match=r"churn\.bias has shape \[1\], but its class needs \[2\]"):
        WithChurn.from_pretrained(tmp_path / "mine")


def test_its_own_layers_are_checked_before_they_are_saved(model, tmp_path):
    with pytest.raises(CheckpointError, match=r"lacks the weight churn\.bias"):
        model.save_pretrained(tmp_path / "mine", state_dict=tiny_model().state_dict())
    nn.init.constant_(model.churn.bias, torch.nan)
    with pytest.raises(CheckpointError, match=r"churn\.bias is not finite"):
        model.save_pretrained(tmp_path / "mine")
