"""transformers' methods for saving, loading and publishing."""

from __future__ import annotations

import os
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, distributed
from transformers.utils.logging import set_tqdm_hook

from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER, resolve_checkpoint
from surf_hf.devices import refuse_mps, would_choose_mps
from surf_hf.errors import InputError
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.serialization.checkpoint_files import CheckpointReader, checkpoint_files
from surf_hf.serialization.folder import WEIGHTS_FILE, write_checkpoint

DOWNLOAD_OPTIONS = ("revision", "token", "cache_dir", "local_files_only", "force_download")
PUSH_OPTIONS = ("token", "private", "revision", "commit_message", "commit_description", "create_pr")
DEVICE_STRATEGIES = ("auto", "balanced", "balanced_low_0", "sequential")
_LOADING = threading.Lock()  # transformers changes process-wide settings while it loads


class SurFCheckpointModel(SurFPreTrainedModel):
    _record: dict[str, Any] | None = None
    _recorded_weights = 0  # a checksum of the weights that the record describes

    @property
    def training_record(self) -> dict[str, Any] | None:
        """How the weights were trained. It is saved as training.json, and the card is written from it."""
        return self._record

    @training_record.setter
    def training_record(self, record: dict[str, Any] | None) -> None:
        self._record, self._recorded_weights = record, weights_checksum(self.state_dict())

    def to(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        for target in (*args, options.get("device")):
            refuse_mps(target)
        return super().to(*args, **options)

    @classmethod
    def from_pretrained(  # type: ignore[override]
        cls,
        pretrained_model_name_or_path: str | os.PathLike,
        *,
        config: SurFConfig | str | os.PathLike | None = None,
        subfolder: str | None = None,
        output_loading_info: bool = False,
        **options: Any,
    ) -> Any:
        """Load a folder, a shipped checkpoint or a Hub repository ("user/name").

        Args:
            config: Used in place of the checkpoint's own.
            options: For the Hub: `revision`, `token`, `cache_dir`, `local_files_only` and `force_download`. Any
                `SurFConfig` setting overrides the saved one. The rest, such as `dtype`, go to transformers.

        Raises:
            CheckpointError: The checkpoint is missing, damaged or too new, or its files do not fit the config.
        """
        _refuse_other_weight_files(options)
        refuse_mps(options.get("device_map"))
        if options.get("device_map") in DEVICE_STRATEGIES and would_choose_mps():
            options["device_map"] = "cpu"
        name, download = os.fspath(pretrained_model_name_or_path), _taken(options, DOWNLOAD_OPTIONS)
        source = resolve_checkpoint(pretrained_model_name_or_path)
        if not Path(source).exists():
            from surf_hf.serialization.hub import download_checkpoint

            source = download_checkpoint(source, subfolder=subfolder, **download)
        reader = CheckpointReader(Path(source, subfolder or ""), f"{name}/{subfolder}" if subfolder else name)

        saved = reader.config()  # read even if it is replaced, to refuse a newer format
        if isinstance(config, str | os.PathLike):
            config = SurFConfig.from_pretrained(config)
        config = config or saved
        if (count := options.pop("num_labels", None)) not in (None, config.num_labels):
            options.setdefault("id2label", {number: f"LABEL_{number}" for number in range(count)})
        if "id2label" in options:
            options.setdefault("label2id", {label: number for number, label in options["id2label"].items()})
        if overrides := _taken(options, [field.name for field in fields(SurFConfig) if field.name != "dtype"]):
            config = config.replace(**overrides)
        weights, memory, record = reader.weights(config, cls), reader.memory(config), reader.record()

        # transformers gets the checked tensors and no path, so it has nothing to fill in and no other file to open.
        with _LOADING, _no_progress_bar(), torch.random.fork_rng(devices=[]):
            loaded: Any = super().from_pretrained(
                None, config=config, state_dict=weights, output_loading_info=True, **options
            )
        model, loading_info = loaded
        model.name_or_path = model.config.name_or_path = name
        model.memory, model.training_record = memory, record
        return (model, loading_info) if output_loading_info else model

    def with_count_network(self) -> SurFCheckpointModel:
        """This model, or the default one if it is of format 1. That network shares nothing with the rest."""
        return self if self.count_network is not None else default_checkpoint()

    def save_pretrained(  # type: ignore[override]
        self,
        save_directory: str | os.PathLike,
        is_main_process: bool = True,
        state_dict: Mapping[str, Tensor] | None = None,
        push_to_hub: bool = False,
        *,
        repo_id: str | None = None,
        **options: Any,
    ) -> None:
        """Write the checkpoint and its card. A kill at any moment leaves the old checkpoint or the new one.

        Args:
            state_dict: Weights to save in place of the model's own.
            push_to_hub: Then upload the folder to `repo_id`, by default the folder's name.
            options: Those of `surf_hf.serialization.hub.push_folder`. transformers' options for shards have no effect.
        """
        _refuse_other_weight_files(options)
        is_distributed = distributed.is_available() and distributed.is_initialized()
        if not is_main_process or (is_distributed and distributed.get_rank() > 0):
            return
        folder = Path(save_directory)
        write_checkpoint(folder, self._files(self.state_dict() if state_dict is None else state_dict))
        if push_to_hub:
            from surf_hf.serialization.hub import push_folder

            push_folder(folder, repo_id or folder.resolve().name, **_taken(options, PUSH_OPTIONS))

    def push_to_hub(  # type: ignore[override]
        self,
        repo_id: str,
        *,
        token: str | bool | None = None,
        private: bool | None = None,
        revision: str | None = None,
        commit_message: str | None = None,
        commit_description: str | None = None,
        create_pr: bool = False,
        tags: Sequence[str] = (),
    ) -> str:
        """Upload the checkpoint and its card to "name" or "user/name" in one commit, and return the commit's URL.

        `tags` are added to the card. The other options are those of `surf_hf.serialization.hub.push_folder`.

        Raises:
            PushError: The upload failed. The message names a folder that holds the model, and says how to retry.
        """
        from surf_hf.serialization.hub import kept_unless_pushed, push_folder

        files = self._files(self.state_dict(), [tags] if isinstance(tags, str) else tags or ())
        with kept_unless_pushed(files) as folder:
            return push_folder(
                folder,
                repo_id,
                token=token,
                private=private,
                revision=revision,
                commit_message=commit_message,
                commit_description=commit_description,
                create_pr=create_pr,
            )

    def _files(self, weights: Mapping[str, Tensor], tags: Sequence[str] = ()) -> dict[str, bytes]:
        record = self.training_record
        # Another loop, such as transformers.Trainer, keeps no record. The card must not claim that nothing changed.
        if record is not None and weights_checksum(weights) != self._recorded_weights:
            record = {"kind": "modified", "started_from": record}
        return checkpoint_files(self, weights, record, [*(self.model_tags or ()), *tags])


@cache
def default_checkpoint() -> SurFCheckpointModel:
    """Shared by its callers, who must not change it."""
    return SurFCheckpointModel.from_pretrained(FOLDER / DEFAULT_CHECKPOINT)


def weights_checksum(weights: Mapping[str, Tensor]) -> int:
    checksum = 0
    for name in sorted(weights):
        checksum = zlib.crc32(weights[name].detach().cpu().float().numpy().tobytes(), checksum)
    return checksum


def _taken(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _refuse_other_weight_files(options: Mapping[str, Any]) -> None:
    for name in ("variant", "gguf_file"):
        if options.get(name) is not None:
            raise InputError(f"{name} is not supported: a SurF checkpoint keeps its weights in {WEIGHTS_FILE}.")


@contextmanager
def _no_progress_bar() -> Iterator[None]:
    previous = set_tqdm_hook(lambda factory, args, kwargs: factory(*args, **kwargs | {"disable": True}))
    try:
        yield
    finally:
        set_tqdm_hook(previous)
