"""The files of a checkpoint, and how they are replaced all at once.

A folder also holds files that are not ours, so it cannot be swapped whole. The new files are written to a staging
folder inside it and copied over from there. In both places config.json comes last and marks a complete set, so at any
moment one of the two holds a whole checkpoint.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from surf_hf.errors import CheckpointError
from surf_hf.serialization.cards.markdown import is_generated

CONFIG_FILE = "config.json"
WEIGHTS_FILE = "model.safetensors"
MEMORY_FILE = "memory.safetensors"
RECORD_FILE = "training.json"
CARD_FILE = "README.md"
HANDLER_FILE = "handler.py"
HANDLER = b'''"""The entry point of a Hugging Face Inference Endpoint, whose environment must have surf-hf."""

from surf_hf.pipeline import EndpointHandler

__all__ = ["EndpointHandler"]
'''
MODEL_FILES = (WEIGHTS_FILE, MEMORY_FILE, RECORD_FILE, CONFIG_FILE)
CHECKPOINT_FILES = (CARD_FILE, HANDLER_FILE, *MODEL_FILES)  # in the order of writing
STAGING_FOLDER = ".saving"


def check_writable(folder: Path) -> None:
    """Call it before long work that ends in a checkpoint, which must not replace files that are not a checkpoint's."""
    check_room(folder)
    found = [name for name in reversed(MODEL_FILES) if os.path.lexists(folder / name)]
    if found and not _is_our_config(complete_folder(folder) / CONFIG_FILE):
        raise CheckpointError(
            f"{folder / found[0]} is not part of a SurF checkpoint, and saving one there would replace it. "
            "Choose another folder, or move the file."
        )


def check_room(folder: Path) -> None:
    """It tries a write, since permissions say nothing of a full or read-only disk."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"probe")
    except OSError as error:
        raise CheckpointError(
            f"Cannot write to {folder}: {existing} is not a writable folder ({error.strerror})."
        ) from error


def write_checkpoint(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace the checkpoint in `folder`, keeping other files, its handler, and a README that its user edited."""
    staging = folder / STAGING_FOLDER
    try:
        for name in CHECKPOINT_FILES:
            if (folder / name).is_dir():
                raise IsADirectoryError(f"its {name} is a folder")
        finish_interrupted_save(folder)
        if staging.exists():
            shutil.rmtree(staging)
        staging.mkdir(parents=True)
        for name in CHECKPOINT_FILES:
            if name in files:
                write_file(staging / "partial", files[name]).replace(staging / name)
        _install(folder)
    except BaseException as error:
        holds_the_only_copy = os.access(staging, os.X_OK) and complete_folder(folder) == staging
        if not holds_the_only_copy:
            shutil.rmtree(staging, ignore_errors=True)
        if not isinstance(error, OSError):
            raise
        kept = f" The model is whole in {staging}, and loads from {folder}." if holds_the_only_copy else ""
        raise CheckpointError(f"Cannot save to {folder}: {error}.{kept}") from error


def complete_folder(folder: Path) -> Path:
    """Where the whole checkpoint is: `folder`, or its staging folder if a save was killed while copying."""
    staging = folder / STAGING_FOLDER
    return staging if not (folder / CONFIG_FILE).exists() and (staging / CONFIG_FILE).exists() else folder


def finish_interrupted_save(folder: Path) -> None:
    if complete_folder(folder) != folder:
        _install(folder)


def _is_our_config(path: Path) -> bool:
    try:
        settings = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(settings, dict) and settings.get("model_type") == "surf" and "format_version" in settings


def _install(folder: Path) -> None:
    staging, card = folder / STAGING_FOLDER, folder / CARD_FILE
    keeps_card = card.exists() and not is_generated(card.read_text("utf-8", errors="replace"))
    kept = {CARD_FILE: keeps_card, HANDLER_FILE: os.path.lexists(folder / HANDLER_FILE)}
    names = [name for name in CHECKPOINT_FILES if not kept.get(name)]
    # All that needs room on the disk is done while the old checkpoint is still whole.
    copies = {
        name: write_file(staging / f"{name}.copy", (staging / name).read_bytes())
        for name in names
        if (staging / name).exists()
    }
    (folder / CONFIG_FILE).unlink(missing_ok=True)
    for name in names:
        if name in copies:
            copies[name].replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
    (staging / CONFIG_FILE).unlink()
    shutil.rmtree(staging)


def write_file(path: Path, content: bytes, *, like: Path | None = None) -> Path:
    """Writes a file through to the disk, with the permissions of the one that it is `like`, and returns its path."""
    with path.open("wb") as file:
        if like is not None and like.exists():
            shutil.copymode(like, path)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return path


def replace_file(path: Path, content: bytes, partial_name: str) -> None:
    """`partial_name` is a file beside it, which holds the content until it is whole."""
    partial = path.with_name(partial_name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(partial, content, like=path).replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()
