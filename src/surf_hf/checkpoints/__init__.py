"""The checkpoints that ship with the package, one folder each."""

from __future__ import annotations

import os
from pathlib import Path

from surf_hf.checkpoints.formats import FORMAT_VERSION as FORMAT_VERSION
from surf_hf.errors import CheckpointError

DEFAULT_CHECKPOINT = "surf-glq-loo"
FOLDER = Path(__file__).parent


def shipped_checkpoints() -> list[str]:
    return sorted(config.parent.name for config in FOLDER.glob("*/config.json"))


def checkpoint_path(name: str = DEFAULT_CHECKPOINT) -> Path:
    """The folder of a shipped checkpoint, for `AutoModel`, `pipeline` and other loaders that do not know its name."""
    if name not in shipped_checkpoints():
        raise CheckpointError(
            f"{name!r} is not a shipped checkpoint. The shipped ones are: {', '.join(shipped_checkpoints())}."
        )
    return FOLDER / name


def resolve_checkpoint(name: str | os.PathLike) -> str:
    """A folder as it is, a shipped name as its folder, and a Hub id as it is."""
    text = os.fspath(name)
    if Path(text).exists():
        return text
    if text in shipped_checkpoints():
        return str(FOLDER / text)
    if isinstance(name, str) and text.count("/") == 1 and not text.startswith((".", "/", "~")):
        return text
    raise CheckpointError(
        f"{text!r} is not a folder, a Hub id (user/name) or a shipped checkpoint. "
        f"The shipped ones are: {', '.join(shipped_checkpoints())}."
    )
