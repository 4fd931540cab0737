"""A short name for a checkpoint's weights, which ties measured results to what was measured."""

from __future__ import annotations

import hashlib
from pathlib import Path

from safetensors.numpy import load_file


def weights_digest(folder: Path) -> str:
    return hashlib.sha256((folder / "model.safetensors").read_bytes()).hexdigest()[:12]


def next_event_digest(folder: Path) -> str:
    """Of that network alone, on which results on corpora without dates wholly depend."""
    digest, weights = hashlib.sha256(), load_file(folder / "model.safetensors")
    for name in sorted(name for name in weights if not name.startswith(("horizon_network.", "count_network."))):
        digest.update(name.encode() + weights[name].tobytes())
    return digest.hexdigest()[:12]
