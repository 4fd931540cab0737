"""Finds the card of a shipped checkpoint. Each is stored once, in the project's model_cards/, which a wheel carries."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

from surf_hf import checkpoints
from surf_hf.serialization.cards.history import Record

if TYPE_CHECKING:
    from surf_hf.modeling.configuration_surf import SurFConfig

NOT_THE_MODEL = ("transformers_version", "architectures")


def cards_folder() -> Path:
    installed = checkpoints.FOLDER / "model_cards"
    return installed if installed.is_dir() else checkpoints.FOLDER.parents[2] / "model_cards"


def stored_card(config: SurFConfig, record: Record | None) -> tuple[str, str] | None:
    """The name and the card of the shipped checkpoint with these settings and this training record, if there is one.

    The record stands for the weights, since a save adds a stage to it when they have changed.
    """
    if not isinstance(record, dict) or record.get("kind") != "pretraining":
        return None
    written = json.dumps(record, default=str)
    for name in checkpoints.shipped_checkpoints():
        folder, card = checkpoints.FOLDER / name, cards_folder() / f"{name}.md"
        if not (card.exists() and (folder / "training.json").exists()):
            continue
        is_same_run = json.dumps(json.loads((folder / "training.json").read_bytes())) == written
        if is_same_run and _settings(type(config).from_json_file(folder / "config.json")) == _settings(config):
            return name, card.read_text("utf-8")
    return None


def _settings(config: SurFConfig) -> dict[str, object]:
    return {key: value for key, value in json.loads(config.to_json_string()).items() if key not in NOT_THE_MODEL}
