"""A short name for a checkpoint's weights, which ties measured results to what was measured."""

from __future__ import annotations

import hashlib
from pathlib import Path

from safetensors.numpy import load_file

NETWORK_PREFIXES = {"horizon": "horizon_network.", "count": "count_network."}  # the rest is the next-event network
QUESTION_NETWORKS = {"next": "next_event", "cases": "horizon", "new_cases": "horizon"}  # the others need more than one


def weights_digest(folder: Path) -> str:
    """Returns a digest of all of a checkpoint's weights."""
    return hashlib.sha256((folder / "model.safetensors").read_bytes()).hexdigest()[:12]


def network_digest(folder: Path, network: str) -> str | None:
    """Returns a digest of one network's weights, or None if the checkpoint has no such network."""
    digest, weights = hashlib.sha256(), load_file(folder / "model.safetensors")
    others = tuple(NETWORK_PREFIXES.values())
    prefix = NETWORK_PREFIXES.get(network)
    names = sorted(name for name in weights if (name.startswith(prefix) if prefix else not name.startswith(others)))
    for name in names:
        digest.update(name.encode() + weights[name].tobytes())
    return digest.hexdigest()[:12] if names else None


def next_event_digest(folder: Path) -> str:
    """Returns that network's digest, on which results on corpora without dates wholly depend."""
    return str(network_digest(folder, "next_event"))


def question_digest(folder: Path, question: str) -> str:
    """Returns a digest of just the weights that answer a question of the field test."""
    network = QUESTION_NETWORKS.get(question)
    return (network and network_digest(folder, network)) or weights_digest(folder)
