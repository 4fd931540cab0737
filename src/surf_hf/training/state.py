"""Everything a run needs to resume, saved atomically as one safetensors file."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from surf_hf.checkpoints.formats import FORMAT_VERSION, with_current_names
from surf_hf.errors import CheckpointError
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.serialization.folder import replace_file

STATE_VERSION = FORMAT_VERSION  # each holds a model of the format of its own number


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
    model: SurFPreTrainedModel
    optimizers: list[torch.optim.Optimizer]
    identity: dict[str, Any]  # what must match for a saved state to belong to this run
    defaults: dict[str, Any] = field(default_factory=dict)  # of the identity, for a state older than a setting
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
        record = {
            "version": min(STATE_VERSION, self.model.config.format_version),
            "identity": self.identity,
            "progress": asdict(self.progress),
        }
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
        defaults = {name: value for name, value in self.defaults.items() if name in self.identity}
        if changed := differences(defaults | with_current_names(record["identity"]), self.identity):
            raise CheckpointError(
                f"{path} belongs to another run: {'; '.join(changed)}. Use the same settings to resume. "
                "To start afresh, delete that file or use another output folder."
            )

        try:
            self.model.load_state_dict(groups.pop("model"))
        except RuntimeError as error:
            raise CheckpointError(f"The weights in the training state {path} do not fit this run. {error}") from None
        for number, optimizer in enumerate(self.optimizers):
            moments: dict[int, dict[str, Tensor]] = {}
            for key, value in groups.pop(f"optimizer{number}", {}).items():
                parameter, name = key.split(".", 1)
                moments.setdefault(int(parameter), {})[name] = value
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
        self.copies, self.progress = groups, Progress(**record["progress"])


def saved_version(path: Path) -> int | None:
    """Returns a saved state's version, or None if it is absent or cannot be read, which loading then explains."""
    try:
        with safe_open(path, "pt") as file:
            return int(json.loads(file.metadata()["state"])["version"])
    except (OSError, SafetensorError, KeyError, TypeError, ValueError):
        return None


def differences(saved: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Each setting that was changed, added or removed, in words."""
    saved, wanted = json.loads(json.dumps([saved, wanted]))
    changed = [name for name in wanted | saved if saved.get(name, ...) != wanted.get(name, ...)]
    was, now = ({name: repr(value) for name, value in each.items()} for each in (saved, wanted))
    return [f"its {name} is {was.get(name, 'unset')}, not {now.get(name, 'unset')}" for name in changed]


def write_atomically(path: Path, content: bytes) -> None:
    try:
        replace_file(path, content, f"{path.name}.partial")
    except OSError as error:
        raise CheckpointError(f"Cannot save the training state to {path}: {error}") from error
