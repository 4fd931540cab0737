"""Everything a run needs to resume, saved atomically as one safetensors file."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from surf_hf.errors import CheckpointError

STATE_VERSION = 1


@dataclass
class Progress:
    step: int = 0
    events: int = 0
    seconds: float = 0.0
    skipped_steps: int = 0
    bad_steps_in_a_row: int = 0
    best_step: int = 0
    best_loss: float = float("inf")
    stale_validations: int = 0
    validations: list[dict[str, float]] = field(default_factory=list)


@dataclass
class TrainingState:
    model: nn.Module
    optimizers: list[torch.optim.Optimizer]
    identity: dict[str, Any]  # what must match for a saved state to belong to this run
    progress: Progress = field(default_factory=Progress)
    copies: dict[str, dict[str, Tensor]] = field(default_factory=dict)  # the best and the averaged weights

    def save(self, path: Path) -> None:
        tensors = {
            f"{group}/{name}": value
            for group, weights in {"model": self.model.state_dict(), **self.copies}.items()
            for name, value in weights.items()
        }
        for number, optimizer in enumerate(self.optimizers):
            for parameter, moments in optimizer.state_dict()["state"].items():
                tensors |= {f"optimizer{number}/{parameter}.{name}": value for name, value in moments.items()}
        record = {"version": STATE_VERSION, "identity": self.identity, "progress": asdict(self.progress)}
        write_atomically(path, save(tensors, {"state": json.dumps(record)}))

    def load(self, path: Path) -> None:
        groups: dict[str, dict[str, Tensor]] = {}
        try:
            with safe_open(path, "pt", device=str(next(self.model.parameters()).device)) as file:
                record = json.loads(file.metadata()["state"])
                for key in file.keys():  # noqa: SIM118 (the file is not iterable)
                    group, name = key.split("/", 1)
                    groups.setdefault(group, {})[name] = file.get_tensor(key).clone()
        except (SafetensorError, KeyError, TypeError, ValueError) as error:
            raise CheckpointError(
                f"The training state {path} is damaged ({error}). Move it away to start again."
            ) from None
        if record["version"] > STATE_VERSION:
            raise CheckpointError(f"The training state {path} is from a newer surf_hf. Upgrade to resume it.")
        self._check_identity(record["identity"], path)

        self.model.load_state_dict(groups.pop("model"))
        for number, optimizer in enumerate(self.optimizers):
            moments: dict[int, dict[str, Tensor]] = {}
            for key, value in groups.pop(f"optimizer{number}", {}).items():
                parameter, name = key.split(".", 1)
                moments.setdefault(int(parameter), {})[name] = value
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
        self.copies, self.progress = groups, Progress(**record["progress"])

    def _check_identity(self, saved: dict[str, Any], path: Path) -> None:
        # Settings that were added since the state was saved are not compared.
        for name, value in json.loads(json.dumps(self.identity)).items():
            if saved.get(name, value) != value:
                raise CheckpointError(
                    f"{path} belongs to another run: its {name} is {saved[name]!r}, not {value!r}. "
                    "Use the same settings to resume, or another output folder to start afresh."
                )


def write_atomically(path: Path, content: bytes) -> None:
    """A kill at any moment leaves either the old file or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
