import time

import pytest
from huggingface_hub import HfApi, constants
from serialization.hub.examples import fine_tuned_model, is_same_model
from serialization.hub.stand_in import running_hub
from transformers import AutoConfig, AutoModel

from surf_hf import CheckpointError, SurFConfig, SurFForEventForecasting

load = SurFForEventForecasting.from_pretrained


@pytest.fixture
def pushed(hub):
    model = fine_tuned_model()
    model.push_to_hub("shop")
    return model


def test_each_revision_brings_back_its_own_model_silently(hub, pushed, capfd):
    first_commit, newer, trial = hub.repos["user/shop"].refs["main"], fine_tuned_model(1), fine_tuned_model(2, "xy")
    newer.push_to_hub("user/shop")
    trial.push_to_hub("user/shop", revision="trial")

    assert is_same_model(load("user/shop"), newer)
    assert is_same_model(load("user/shop", revision="trial"), trial)
    assert is_same_model(load("user/shop", revision=first_commit), pushed)
    assert load("user/shop").name_or_path == "user/shop"
    assert capfd.readouterr() == ("", "")


def test_the_auto_classes_load_a_repository_at_a_revision(pushed):
    fine_tuned_model(1, "xy").push_to_hub("shop", revision="trial")
    config = AutoConfig.from_pretrained("user/shop", revision="trial")
    assert (type(config), config.labels) == (SurFConfig, ["x", "y"])
    assert AutoModel.from_pretrained("user/shop", revision="trial").memory.num_types == 2
    assert is_same_model(AutoModel.from_pretrained("user/shop"), pushed)


def test_a_subfolder_goes_to_the_given_cache_and_nothing_else_is_fetched(hub, pushed, tmp_path):
    files = {f"best/{name}": content for name, content in hub.files("user/shop").items()}
    hub.repos["user/shop"].commit("main", files | {"best/pytorch_model.bin": b"pickle", "config.json": b"{}"}, "Move")

    assert is_same_model(load("user/shop", subfolder="best", cache_dir=tmp_path / "cache"), pushed)
    (cutoff,) = (tmp_path / "cache").glob("models--user--shop/snapshots/*")
    assert sorted(path.relative_to(cutoff).as_posix() for path in cutoff.rglob("*.*")) == [
        f"best/{name}" for name in ("config.json", "memory.safetensors", "model.safetensors", "training.json")
    ]


def test_a_missing_repository_or_revision_is_named(pushed):
    with pytest.raises(CheckpointError, match=r"Cannot load user/nothing\. It is neither a folder nor a Hub repo"):
        load("user/nothing")
    with pytest.raises(CheckpointError, match=r"Cannot load user/shop\. It has no revision 'v9'"):
        load("user/shop", revision="v9")


def test_a_repository_that_lacks_a_file_is_refused(hub, pushed):
    del hub.files("user/shop")["memory.safetensors"]
    with pytest.raises(CheckpointError, match=r"Cannot load user/shop: it has no memory\.safetensors"):
        load("user/shop")


def test_a_private_repository_needs_the_token(hub):
    model = fine_tuned_model()
    model.push_to_hub("secret", private=True)
    with pytest.raises(CheckpointError, match=r"Is it private\? Run `hf auth login`"):
        load("user/secret", token=False)
    with pytest.raises(CheckpointError, match="The token is missing or was refused"):
        load("user/secret", token="wrong-token")
    assert is_same_model(load("user/secret", token=hub.environment["HF_TOKEN"]), model)


def test_a_download_cut_short_is_an_error_and_does_not_spoil_the_cache(hub, pushed, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)  # the client waits between its retries
    hub.drop = "model.safetensors"
    with pytest.raises(CheckpointError, match=r"Cannot load user/shop\. .*without sending complete message body"):
        load("user/shop")
    with pytest.raises(CheckpointError, match=r"Cannot load user/shop\. .*model\.safetensors"):
        load("user/shop", local_files_only=True)
    hub.drop = None
    assert is_same_model(load("user/shop"), pushed)


def test_a_cached_model_loads_offline(hub, pushed):
    load("user/shop")
    hub.requests.clear()
    assert is_same_model(load("user/shop", local_files_only=True), pushed)
    constants.HF_HUB_OFFLINE = True  # the stand-in restores it
    assert is_same_model(load("user/shop"), pushed)
    assert is_same_model(AutoModel.from_pretrained("user/shop"), pushed)
    with pytest.raises(CheckpointError, match="neither a folder nor in the cache, and downloads are turned off"):
        load("user/other")
    assert not hub.requests


def test_the_cache_serves_when_the_connection_drops(hub, pushed):
    load("user/shop")
    hub.drop = "/api/"
    assert is_same_model(load("user/shop"), pushed)
    with pytest.raises(CheckpointError, match="neither a folder nor in the cache, and the Hub cannot be reached"):
        load("user/other")


def test_the_cache_serves_when_the_hub_has_had_too_many_requests(hub, pushed, monkeypatch):
    load("user/shop")
    monkeypatch.setattr(time, "sleep", lambda _: None)
    monkeypatch.setattr(hub, "answer", lambda *_: (429, {}, b""))
    assert is_same_model(load("user/shop"), pushed)
    assert is_same_model(AutoModel.from_pretrained("user/shop"), pushed)
    with pytest.raises(CheckpointError, match=r"too many requests \(429\)"):
        load("user/other")


def test_the_client_can_reach_only_the_stand_in(hub, tmp_path):
    with running_hub(tmp_path / "inner"), pytest.raises(pytest.fail.Exception, match="tried to reach"):
        HfApi(endpoint=hub.url).model_info("user/shop")
    assert not hub.requests
