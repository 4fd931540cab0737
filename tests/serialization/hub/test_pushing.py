import re
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest
from huggingface_hub import ModelCard, constants
from serialization.hub.examples import fine_tuned_model, is_same_model, load_script, run_snippet
from support import tiny_model

from surf_hf import CheckpointError, SurFForEventForecasting, checkpoints
from surf_hf.serialization.hub import PushError, push_folder

load = SurFForEventForecasting.from_pretrained
PLAIN_FILES = {".gitattributes", "README.md", "config.json", "handler.py", "model.safetensors"}
ALL_FILES = PLAIN_FILES | {"memory.safetensors", "training.json"}


def kept_folder(error):
    return Path(re.search(r"The model is saved in (.*)\. To retry", str(error.value))[1])


def test_a_push_is_one_commit_with_every_file_and_the_real_card(hub):
    model = fine_tuned_model()
    url = model.push_to_hub("shop", commit_message="First", tags=["retail"])

    repo, card = hub.repos["user/shop"], hub.files("user/shop")["README.md"].decode()
    assert url == f"{hub.url}/user/shop/commit/{repo.refs['main']}"
    assert repo.messages == ["initial commit", "First"]
    assert set(hub.files("user/shop")) == ALL_FILES
    assert "retail" in ModelCard(card).data.tags
    assert 'from_pretrained("user/shop")' in card
    assert is_same_model(run_snippet(card)["model"], model)
    assert not any((hub.home / "surf_hf" / "unpushed").iterdir())


def test_saving_can_push_and_sends_only_the_checkpoint(hub, tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    (folder / "training_state.safetensors").write_bytes(b"state")
    (folder / "README.md").write_text("# Mine\n")
    tiny_model().save_pretrained(folder, push_to_hub=True)
    tiny_model().save_pretrained(folder, push_to_hub=True, repo_id="team/other", private=True)

    assert set(hub.files("user/run")) == PLAIN_FILES
    assert hub.files("user/run")["README.md"] == b"# Mine\n"
    assert hub.repos["team/other"].private


def test_a_folder_without_a_card_is_given_one(hub, tmp_path):
    tiny_model().save_pretrained(tmp_path / "run")
    (tmp_path / "run" / "README.md").unlink()
    push_folder(tmp_path / "run", "run")
    assert b"# A SurF event forecaster" in hub.files("user/run")["README.md"]


def test_a_push_removes_the_memory_and_record_of_the_model_before(hub):
    fine_tuned_model().push_to_hub("shop")
    tiny_model().push_to_hub("shop")
    assert set(hub.files("user/shop")) == PLAIN_FILES


def test_a_pull_request_leaves_the_branch_alone(hub):
    tiny_model().push_to_hub("shop", create_pr=True)
    assert set(hub.files("user/shop")) == {".gitattributes"}
    assert set(hub.files("user/shop", "refs/pr/1")) == PLAIN_FILES


def test_a_private_push_never_lands_in_a_public_repository(hub):
    tiny_model().push_to_hub("shop")
    with pytest.raises(PushError, match=r"Cannot push to shop\. It exists and is public"):
        fine_tuned_model().push_to_hub("shop", private=True)
    assert set(hub.files("user/shop")) == PLAIN_FILES


@pytest.mark.parametrize(
    ("repo_id", "token", "cause"),
    [
        ("shop", "wrong-token", "The token is missing or was refused. Run `hf auth login`"),
        ("shop", False, "The token is missing or was refused"),
        ("stranger/shop", None, "The token has no permission for this"),
        ("a/b/c", None, "Repo id must be in the form"),
    ],
)
def test_a_refused_push_says_why_and_keeps_the_model(hub, repo_id, token, cause):
    model = fine_tuned_model()
    with pytest.raises(PushError, match=cause) as error:
        model.push_to_hub(repo_id, token=token)
    assert "wrong-token" not in str(error.value)
    assert is_same_model(load(kept_folder(error)), model)
    assert not hub.repos


def test_the_model_is_kept_even_if_hf_home_cannot_be_written(hub, tmp_path, monkeypatch):
    hub.home.write_text("not a folder")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    model = tiny_model()
    with pytest.raises(PushError) as error:
        model.push_to_hub("shop", token="wrong-token")
    assert kept_folder(error).parent == tmp_path
    assert is_same_model(load(kept_folder(error)), model)


def test_after_a_dropped_connection_the_printed_retry_works(hub):
    model, hub.drop = fine_tuned_model(), "/commit/"
    with pytest.raises(PushError, match="Server disconnected") as error:
        model.push_to_hub("shop", private=True, revision="trial")
    assert hub.repos["user/shop"].messages == ["initial commit"]

    hub.drop, hub.repos = None, {}
    exec(textwrap.dedent(str(error.value).partition("To retry:\n")[2]))
    assert hub.repos["user/shop"].private
    assert is_same_model(load("user/shop", revision="trial"), model)


def test_a_push_in_offline_mode_leaves_the_saved_folder(hub, tmp_path):
    model, constants.HF_HUB_OFFLINE = tiny_model(), True  # the stand-in restores it
    with pytest.raises(PushError, match=r"Offline mode is on\. Unset HF_HUB_OFFLINE") as error:
        model.save_pretrained(tmp_path / "run", push_to_hub=True)
    assert kept_folder(error) == tmp_path / "run"
    assert is_same_model(load(tmp_path / "run"), model)


def test_a_damaged_folder_is_not_published(hub, tmp_path):
    fine_tuned_model().save_pretrained(tmp_path / "run")
    (tmp_path / "run" / "memory.safetensors").unlink()
    with pytest.raises(CheckpointError, match=r"it has no memory\.safetensors"):
        push_folder(tmp_path / "run", "run")
    assert not hub.requests


def test_the_script_pushes_a_folder(hub, tmp_path, monkeypatch, capsys):
    tiny_model().save_pretrained(tmp_path / "run")
    monkeypatch.setattr(sys, "argv", ["push_to_hub.py", str(tmp_path / "run"), "--namespace", "team", "--private"])
    load_script("push_to_hub").main()
    assert hub.repos["team/run"].private
    assert capsys.readouterr().out.startswith(f"{hub.url}/team/run/commit/")


def test_one_command_publishes_every_shipped_checkpoint(hub, tmp_path, monkeypatch):
    for name in ("surf-a", "surf-b"):
        shutil.copytree(checkpoints.FOLDER / checkpoints.DEFAULT_CHECKPOINT, tmp_path / "shipped" / name)
    monkeypatch.setattr(checkpoints, "FOLDER", tmp_path / "shipped")
    monkeypatch.setattr(sys, "argv", ["push_to_hub.py", "--shipped"])
    load_script("push_to_hub").main()

    assert list(hub.repos) == ["user/surf-a", "user/surf-b"]
    for path in (tmp_path / "shipped" / "surf-b").iterdir():
        assert hub.files("user/surf-b")[path.name] == path.read_bytes()
