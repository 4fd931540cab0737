import errno
import itertools
import os

import pytest

from surf_hf import CheckpointError
from surf_hf.serialization.folder import MODEL_FILES, check_writable, complete_folder, write_checkpoint
from surf_hf.training.state import write_atomically

OLD, NEW = (dict.fromkeys(MODEL_FILES, content) for content in (b"old", b"new"))
DISK_FULL = OSError(errno.ENOSPC, "No space left on device")


def fail_call(monkeypatch, name, number, error):
    calls, operation = itertools.count(), getattr(os, name)

    def failing(*args):
        if next(calls) == number:
            raise error
        return operation(*args)

    monkeypatch.setattr(os, name, failing)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("error", "raised"), [(DISK_FULL, CheckpointError), (KeyboardInterrupt(), KeyboardInterrupt)])
def test_a_save_that_fails_at_any_write_leaves_the_old_files_and_nothing_else(tmp_path, monkeypatch, error, raised):
    write_checkpoint(tmp_path, OLD)
    for number in range(2 * len(NEW)):
        with monkeypatch.context() as patch, pytest.raises(raised):
            fail_call(patch, "fsync", number, error)
            write_checkpoint(tmp_path, NEW)
        assert contents(tmp_path) == OLD


def test_staged_files_are_kept_when_they_are_the_only_whole_checkpoint(tmp_path, monkeypatch):
    write_checkpoint(tmp_path, OLD)
    fail_call(monkeypatch, "replace", len(NEW) + 1, OSError(errno.EIO, "Input/output error"))
    with pytest.raises(CheckpointError, match=r"The model is whole in .*\.saving"):
        write_checkpoint(tmp_path, NEW)
    assert contents(complete_folder(tmp_path)).items() >= NEW.items()


def test_a_folder_in_a_files_place_stops_the_save_before_it_begins(tmp_path):
    (tmp_path / "model.safetensors").mkdir()
    with pytest.raises(CheckpointError, match=r"its model\.safetensors is a folder"):
        write_checkpoint(tmp_path, NEW)
    assert list(contents(tmp_path)) == ["model.safetensors"]


def test_a_failed_save_of_a_training_state_leaves_the_old_one_and_nothing_else(tmp_path, monkeypatch):
    write_atomically(tmp_path / "state", b"old")
    fail_call(monkeypatch, "fsync", 0, DISK_FULL)
    with pytest.raises(CheckpointError, match="No space left"):
        write_atomically(tmp_path / "state", b"new")
    assert contents(tmp_path) == {"state": b"old"}


def test_checking_a_folder_leaves_no_trace_and_sees_through_a_broken_link(tmp_path):
    check_writable(tmp_path / "runs" / "new")
    assert contents(tmp_path) == {}
    (tmp_path / "runs").symlink_to(tmp_path / "unmounted")
    with pytest.raises(CheckpointError, match="runs is not a writable folder"):
        check_writable(tmp_path / "runs" / "new")


def test_a_folder_may_hold_a_checkpoint_of_ours_but_not_anothers(tmp_path):
    write_checkpoint(tmp_path, OLD | {"config.json": b'{"model_type": "surf", "format_version": 1}'})
    check_writable(tmp_path)
    (tmp_path / ".saving").mkdir()
    (tmp_path / "config.json").rename(tmp_path / ".saving" / "config.json")  # as a killed save leaves it
    check_writable(tmp_path)
    for content in (b'{"model_type": "bert"}', b"[1]", b"\xff"):
        (tmp_path / "config.json").write_bytes(content)
        with pytest.raises(CheckpointError, match=r"config\.json is not part of a SurF checkpoint"):
            check_writable(tmp_path)
