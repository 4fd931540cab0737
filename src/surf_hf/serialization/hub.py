"""Checkpoints on the Hugging Face Hub."""

from __future__ import annotations

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from huggingface_hub import CommitOperationAdd, CommitOperationDelete, HfApi, constants, errors, is_offline_mode
from tqdm import tqdm

from surf_hf.errors import CheckpointError, InputError, SurFError
from surf_hf.serialization.cards.saved import published_as, saved_model_card
from surf_hf.serialization.checkpoint_files import CheckpointReader
from surf_hf.serialization.folder import (
    CARD_FILE,
    CHECKPOINT_FILES,
    HANDLER,
    HANDLER_FILE,
    MEMORY_FILE,
    MODEL_FILES,
    finish_interrupted_save,
    write_checkpoint,
)
from surf_hf.version import __version__

__all__ = ["PushError", "push_folder"]
TOO_MANY_REQUESTS = 429
LOGIN_HINT = "Run `hf auth login`, set HF_TOKEN or pass token."


class PushError(SurFError, OSError):
    """An upload failed. The checkpoint is still on disk, where the message says."""


def push_folder(
    folder: str | os.PathLike,
    repo_id: str,
    *,
    token: str | bool | None = None,
    private: bool | None = None,
    revision: str | None = None,
    commit_message: str | None = None,
    commit_description: str | None = None,
    create_pr: bool = False,
) -> str:
    """Upload a saved checkpoint in one commit, and return the commit's URL. No other file of the folder is sent.

    Args:
        repo_id: "user/name", or "name" for the token's own namespace. It is created if need be.
        token: By default, the one from `hf auth login` or HF_TOKEN.
        private: Create the repository as private, and refuse one that exists and is public.
        revision: The branch, which is created if need be.
        create_pr: Open a pull request against the branch.

    Raises:
        CheckpointError: The folder would not load, so nothing was sent.
        PushError: The upload failed. The message says how to retry.
    """
    files, api = _checked_files(Path(folder)), _api(token)
    try:
        full_id = api.create_repo(repo_id, private=private, exist_ok=True).repo_id
        if private and not api.model_info(full_id).private:
            raise InputError("It exists and is public. Make it private in its settings, or choose another name.")
        files[CARD_FILE] = published_as(files[CARD_FILE], full_id)
        # An earlier model's memory or record must not stay beside the new weights.
        present = set(_files_on_branch(api, full_id, revision))
        stale = present & set(MODEL_FILES) - set(files)
        if HANDLER_FILE in present and files.get(HANDLER_FILE) == HANDLER:  # the repository's may have been edited
            del files[HANDLER_FILE]
        additions = [CommitOperationAdd(name, content) for name, content in files.items()]
        return api.create_commit(
            full_id,
            [*additions, *map(CommitOperationDelete, sorted(stale))],
            commit_message=commit_message or "Upload SurF checkpoint",
            commit_description=commit_description,
            revision=revision,
            create_pr=create_pr,
        ).commit_url
    except Exception as error:  # the client's errors share no base class
        kept = {"private": private, "revision": revision, "create_pr": create_pr}
        options = "".join(f", {name}={value!r}" for name, value in kept.items() if value)
        place = str(Path(folder).absolute())
        raise PushError(
            f"Cannot push to {repo_id}. {_cause(error)}\nThe model is saved in {place}. To retry:\n"
            f"    from surf_hf.hub import push_folder\n    push_folder({place!r}, {repo_id!r}{options})"
        ) from error


@contextmanager
def kept_unless_pushed(files: Mapping[str, bytes]) -> Iterator[Path]:
    """A folder of these files, which stays if the block fails: the model may exist nowhere else on disk."""
    parent = Path(constants.HF_HOME, "surf_hf", "unpushed")
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="model-", dir=parent))
    except OSError:  # containers often mount HF_HOME read-only
        folder = Path(tempfile.mkdtemp(prefix="surf-unpushed-"))
    write_checkpoint(folder, files)
    yield folder
    shutil.rmtree(folder)


def download_checkpoint(
    repo_id: str,
    *,
    subfolder: str | None = None,
    revision: str | None = None,
    token: str | bool | None = None,
    cache_dir: str | os.PathLike | None = None,
    local_files_only: bool = False,
    force_download: bool = False,
) -> str:
    """The cached folder of one commit, with the files that a model loads. The cache serves if the Hub does not."""
    api, cache = _api(token), None if cache_dir is None else Path(cache_dir)
    local_files_only = local_files_only or is_offline_mode()

    def snapshot(cached: bool) -> Any:
        return api.snapshot_download(
            repo_id,
            revision=api.resolve_revision(repo_id, revision=revision, cache_dir=cache, local_files_only=cached),
            allow_patterns=[glob.escape(str(PurePosixPath(subfolder or "", name))) for name in MODEL_FILES],
            cache_dir=cache,
            local_files_only=cached,
            force_download=force_download,
            tqdm_class=_HiddenBar,
        )

    try:
        try:
            return str(snapshot(local_files_only))
        except errors.HfHubHTTPError as error:
            if error.response.status_code == TOO_MANY_REQUESTS:
                with suppress(Exception):  # if it is not cached, the Hub's answer is the cause
                    return str(snapshot(cached=True))
            raise
    except Exception as error:  # the client's errors share no base class
        if isinstance(error, errors.RevisionNotFoundError):
            cause = f"It has no revision {str(revision or constants.DEFAULT_REVISION)!r}."
        elif isinstance(error, errors.RevisionResolutionError):
            obstacle = "downloads are turned off" if local_files_only else "the Hub cannot be reached"
            cause = f"It is neither a folder nor in the cache, and {obstacle}."
        elif type(error) is errors.RepositoryNotFoundError:
            cause = f"It is neither a folder nor a Hub repository that you can see. Is it private? {LOGIN_HINT}"
        else:
            cause = _cause(error)
        raise CheckpointError(f"Cannot load {repo_id}. {cause}") from error


class _HiddenBar(tqdm):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options | {"disable": True})


def _api(token: str | bool | None) -> HfApi:
    return HfApi(token=token, library_name="surf-hf", library_version=__version__)


def _checked_files(folder: Path) -> dict[str, bytes]:
    finish_interrupted_save(folder)
    reader = CheckpointReader(folder)
    config = reader.config()
    weights, memory, record = reader.weights(config), reader.memory(config), reader.record()
    names = [name for name in CHECKPOINT_FILES if name != MEMORY_FILE or memory is not None]
    files = {name: (folder / name).read_bytes() for name in names if (folder / name).exists()}
    if any(name.startswith("wait_model.") for name in weights):
        files.setdefault(HANDLER_FILE, HANDLER)
    if CARD_FILE not in files:
        files[CARD_FILE] = saved_model_card(config, sum(w.numel() for w in weights.values()), record).encode()
    return files


def _files_on_branch(api: HfApi, repo_id: str, branch: str | None) -> list[str]:
    try:
        return api.list_repo_files(repo_id, revision=branch)
    except errors.RevisionNotFoundError:
        if branch is None:
            raise
        api.create_branch(repo_id, branch=branch, exist_ok=True)
        return api.list_repo_files(repo_id, revision=branch)


def _cause(error: Exception) -> str:
    status = error.response.status_code if isinstance(error, errors.HfHubHTTPError) else None
    if status == 401:
        return f"The token is missing or was refused. {LOGIN_HINT}"
    if status == 403:
        return "The token has no permission for this. Check the namespace, and the token's rights."
    if status == TOO_MANY_REQUESTS:
        return "The Hub has had too many requests (429). Try again in a few minutes."
    if isinstance(error, errors.OfflineModeIsEnabled):
        return "Offline mode is on. Unset HF_HUB_OFFLINE."
    return str(error) if isinstance(error, SurFError) else f"{type(error).__name__}: {error}"
