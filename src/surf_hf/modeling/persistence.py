"""Saving and loading."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from safetensors.numpy import load_file, save_file

from surf_hf.checkpoints import resolve_checkpoint
from surf_hf.data.features.summary import Summary
from surf_hf.modeling.network import SurFPreTrainedModel


class SurFCheckpointModel(SurFPreTrainedModel):
    training_record: dict[str, Any] | None = None

    @classmethod
    def from_pretrained(cls, name, *args, **kwargs):
        folder = Path(resolve_checkpoint(name))
        model = super().from_pretrained(folder, *args, **kwargs)
        if model.config.has_memory:
            model.memory = Summary.from_arrays(load_file(folder / "memory.safetensors"))
        if (folder / "training.json").exists():
            model.training_record = json.loads((folder / "training.json").read_text())
        return model

    def save_pretrained(self, folder, *args, **kwargs):
        super().save_pretrained(folder, *args, **kwargs)
        if self.memory is not None:
            save_file(self.memory.to_arrays(), Path(folder) / "memory.safetensors")
        if self.training_record is not None:
            (Path(folder) / "training.json").write_text(json.dumps(self.training_record))
