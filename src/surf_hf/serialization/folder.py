"""The files of a checkpoint, and how they are replaced all at once.

A folder also holds files that are not ours, so it cannot be swapped whole. The new files are written to a staging
folder inside it and copied over from there. In both places config.json comes last and marks a complete set, so at any
moment one of the two holds a whole checkpoint.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from surf_hf.errors import CheckpointError
from surf_hf.serialization.cards.stamp import is_generated

CONFIG_FILE = "config.json"
WEIGHTS_FILE = "model.safetensors"
MEMORY_FILE = "memory.safetensors"
RECORD_FILE = "training.json"
CARD_FILE = "README.md"
MODEL_FILES = (WEIGHTS_FILE, MEMORY_FILE, RECORD_FILE, CONFIG_FILE)
CHECKPOINT_FILES = (CARD_FILE, *MODEL_FILES)  # in the order of writing
STAGING_FOLDER = ".saving"


def write_checkpoint(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace the checkpoint in `folder`, keeping other files and a README that its user wrote or edited."""
    staging = folder / STAGING_FOLDER
    try:
        finish_interrupted_save(folder)
        if staging.exists():
            shutil.rmtree(staging)
        staging.mkdir(parents=True)
        for name in CHECKPOINT_FILES:
            if name in files:
                _write(staging / name, files[name], staging)
        _install(folder)
    except OSError as error:
        raise CheckpointError(f"Cannot save to {folder}: {error}") from error


def complete_folder(folder: Path) -> Path:
    """Where the whole checkpoint is: `folder`, or its staging folder if a save was killed while copying."""
    staging = folder / STAGING_FOLDER
    return staging if not (folder / CONFIG_FILE).exists() and (staging / CONFIG_FILE).exists() else folder


def finish_interrupted_save(folder: Path) -> None:
    if complete_folder(folder) != folder:
        _install(folder)


def _install(folder: Path) -> None:
    staging = folder / STAGING_FOLDER
    (folder / CONFIG_FILE).unlink(missing_ok=True)
    for name in CHECKPOINT_FILES:
        target = folder / name
        if name == CARD_FILE and target.exists() and not is_generated(target.read_text("utf-8", errors="replace")):
            continue
        if (staging / name).exists():
            _write(target, (staging / name).read_bytes(), staging)
        else:
            target.unlink(missing_ok=True)
    (staging / CONFIG_FILE).unlink()
    shutil.rmtree(staging)


def _write(path: Path, content: bytes, staging: Path) -> None:
    partial = staging / "partial"
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
