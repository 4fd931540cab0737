"""The settings of a SurF model."""

from __future__ import annotations

import difflib
import json
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

from transformers import PreTrainedConfig

from surf_hf.checkpoints import FORMAT_VERSION, resolve_checkpoint
from surf_hf.checkpoints.formats import Format
from surf_hf.errors import CheckpointError, InputError
from surf_hf.features.next_event.normalised_history import InputSpec

# Keywords that transformers itself writes to a config or passes to it.
LIBRARY_KEYWORDS = {
    *("model_type", "name_or_path", "torch_dtype", "num_labels", "custom_pipelines", "auto_map"),
    *("output_attentions", "attn_implementation", "experts_implementation", "use_cache"),
}
MISSPELLING = 0.85  # how like a setting's name a user's own must be to earn a warning


class OpenConfig(PreTrainedConfig):
    def __post_init__(self, **kwargs: Any) -> None:
        for name in kwargs:
            if not _is_librarys(name):
                raise InputError(f"{type(self).__name__} has no setting {name!r}.{self._hint(name)}")
        super().__post_init__(**kwargs)

    @classmethod
    def from_dict(cls, config_dict: dict[str, Any], **kwargs: Any) -> Any:
        added = cls._added(config_dict)
        settings = {name: value for name, value in config_dict.items() if name not in added}
        overrides = {name: kwargs.pop(name) for name in added if name in kwargs}
        result: Any = super().from_dict(settings, **kwargs)
        config: Any = result[0] if isinstance(result, tuple) else result
        vars(config).update(added | overrides)
        for name in added:
            if hint := cls._hint(name, MISSPELLING):
                warnings.warn(f"The config's {name!r} is not a setting, so it has no effect.{hint}", stacklevel=2)
        return result

    @classmethod
    def from_json_file(cls, json_file: str | os.PathLike) -> Self:
        return cls.from_dict(json.loads(Path(json_file).read_bytes()))

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some settings changed."""
        changed = type(self)(**{field.name: getattr(self, field.name) for field in fields(self)} | changes)
        vars(changed).update(self._added(vars(self)))
        return changed

    def own_settings(self) -> dict[str, Any]:
        """Without those that every config of transformers has, and without the user's attributes."""
        inherited = {field.name for field in fields(PreTrainedConfig)}
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name not in inherited}

    @classmethod
    def _added(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """A name that the class has is never the user's, so a file cannot replace a method."""
        known = {field.name for field in fields(cls)}
        return {
            name: value
            for name, value in values.items()
            if not (name in known or hasattr(cls, name) or _is_librarys(name))
        }

    @classmethod
    def _hint(cls, name: str, likeness: float = 0.6) -> str:
        close = difflib.get_close_matches(name, [field.name for field in fields(cls)], n=1, cutoff=likeness)
        return f" Did you mean {close[0]!r}?" if close else ""


def _is_librarys(name: str) -> bool:
    return name in LIBRARY_KEYWORDS or name.startswith("_")


MIN_LEARNED_FLOOR = 1e-6
CHOICES = {
    "head": ("moe", "csb", "glq", "spline"),
    "clock": ("log", "linear"),
    "type_head": ("label_free", "tower", "intensity"),
    "embedding": ("features", "paper"),
}
PAPER_EMBEDDING_NEEDS = {"clock": "linear", "recall": False, "type_head": "tower", "context_events": 0}
MINIMUMS = {"hidden_size": 2, "lookback": 8, "window": 9, "context_events": 0, "num_knots": 2, "num_tower_layers": 0}


class SurFConfig(OpenConfig):
    """Configuration of [`SurFForEventForecasting`]. docs/method.md explains each part.

    Args:
        head: The cumulative intensity's family: "moe", "csb", "glq" or "spline".
        clock: What the head runs on: "log" time, or the paper's "linear" time.
        recall: Mix the head with kernels at the gaps seen in the history and the context.
        type_head: "label_free", the paper's "tower", or one "intensity" a type. The last two need `labels`.
        embedding: "features" describes each event with no unit and no label. "paper" reads only its type and its time
            over `time_scale`, attends with no preference for near events, and predicts gaps in the data's own unit.
        conformer: Put a causal Conformer block before the Transformer.
        lookback: How many past events attention and features reach.
        window: How many events are encoded at once; longer histories go in overlapping windows.
        context_events: How many of the context's last events every position may attend to.
        num_basis: Components of the MoE and CSB heads.
        num_knots: Knots of the spline head.
        quadrature_points: GLQ's Gauss-Legendre points in training; `eval_quadrature_points` outside it.
        intensity_floor: The least intensity, on the head's clock; its starting value if `learn_floor`.
        dead_time: A known silence after each event, in the data's own unit.
        type_loss_weight: Weight of the type loss.
        time_loss_weight: Weight of the times' likelihood.
        gap_loss_weight: Weight of the squared error of the expected gap.
        value_loss_weight: Weight of the next value's likelihood.
        horizon_hidden_size: Width of the network that forecasts each id over a horizon.
        count_hidden_size: Width of the network that forecasts counts by period.
        labels: The types that have their own embedding, set by fine-tuning.
        time_unit: The unit of the fine-tuning data, if known.
        has_memory: The checkpoint holds statistics of its fine-tuning data.
    """

    model_type = "surf"
    keys_to_ignore_at_inference = ["last_hidden_state", "hidden_states", "time_nll", "mark_logits"]  # noqa: RUF012

    head: str = "glq"
    clock: str = "log"
    recall: bool = True
    type_head: str = "label_free"
    hidden_size: int = 128
    intermediate_size: int = 384
    num_hidden_layers: int = 3
    num_attention_heads: int = 4
    conformer: bool = False
    dropout: float = 0.0
    lookback: int = 64
    window: int = 256
    context_events: int = 16
    num_basis: int = 8
    num_knots: int = 32
    quadrature_points: int = 12
    eval_quadrature_points: int = 48
    head_hidden_size: int = 24
    type_hidden_size: int = 48
    num_tower_layers: int = 3
    intensity_floor: float = 1e-4
    learn_floor: bool = False
    dead_time: float = 0.0
    type_loss_weight: float = 0.74
    time_loss_weight: float = 1.0
    gap_loss_weight: float = 0.0
    value_loss_weight: float = 0.2
    horizon_hidden_size: int = 128
    count_hidden_size: int = 192
    labels: list[str] | None = None
    time_unit: str | None = None
    has_memory: bool = False
    format_version: int = FORMAT_VERSION
    embedding: str = "features"
    time_scale: float = 1.0

    def __post_init__(self, **kwargs: Any) -> None:
        if type(version := self.format_version) is not int or version < 1:
            raise CheckpointError(f"format_version must be a whole number of at least 1, not {version!r}.")
        if version > FORMAT_VERSION:
            raise CheckpointError(
                f"This checkpoint has format version {version}, newer than the {FORMAT_VERSION} that this surf_hf "
                "reads. Upgrade surf_hf."
            )
        super().__post_init__(**kwargs)
        self.check()

    def check(self) -> None:
        """Raise an error that names the first invalid setting."""
        for name, choices in CHOICES.items():
            self._require(getattr(self, name) in choices, name, f"one of {', '.join(choices)}")
        for name, value in self.own_settings().items():
            kind, least = type(getattr(SurFConfig, name, None)), MINIMUMS.get(name, 1)  # the type of its default
            if kind is int:
                self._require(type(value) is int and value >= least, name, f"a whole number of at least {least}")
            elif kind is float:
                self._require(isinstance(value, int | float) and 0 <= value < math.inf, name, "a number of at least 0")
            elif kind is bool:
                self._require(isinstance(value, bool), name, "true or false")
        self._require(self.dropout < 1, "dropout", "below 1")
        least_floor = MIN_LEARNED_FLOOR if self.learn_floor else 0
        self._require(self.intensity_floor > least_floor, "intensity_floor", f"above {least_floor}")
        self._require(
            self.hidden_size % self.num_attention_heads == 0, "hidden_size", "a multiple of num_attention_heads"
        )
        self._require(self.window > self.lookback, "window", "longer than lookback")
        self._require(self.type_head != "intensity" or not self.recall, "recall", "false with one intensity a type")
        self._require(self.time_scale > 0, "time_scale", "above 0")
        if self.embedding == "paper":
            for name, needed in PAPER_EMBEDDING_NEEDS.items():
                self._require(getattr(self, name) == needed, name, f"{needed!r} with the paper's embedding")
            self._require(self.hidden_size % 4 == 0, "hidden_size", "a multiple of 4 with the paper's embedding")
        if self.labels is not None:
            is_text = isinstance(self.labels, list) and all(isinstance(label, str) for label in self.labels)
            self._require(is_text and len(set(self.labels)) == len(self.labels), "labels", "a list of distinct texts")

    def _require(self, holds: bool, name: str, expected: str) -> None:
        if not holds:
            raise InputError(f"Invalid SurFConfig: {name} must be {expected}, not {getattr(self, name)!r}.")

    @property
    def format(self) -> Format:
        return Format.of(self.format_version)

    @property
    def input_spec(self) -> InputSpec:
        return InputSpec(
            self.lookback,
            self.window,
            self.context_events,
            self.recall,
            self.type_head == "label_free",
            self.format,
            self.time_scale if self.embedding == "paper" else None,
        )

    @classmethod
    def get_config_dict(
        cls, pretrained_model_name_or_path: str | os.PathLike, **kwargs: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        settings, unused = super().get_config_dict(resolve_checkpoint(pretrained_model_name_or_path), **kwargs)
        if settings.get("model_type") != cls.model_type or "format_version" not in settings:
            raise CheckpointError(
                f"{pretrained_model_name_or_path} is not a SurF checkpoint: "
                f"it needs a config.json with model_type {cls.model_type!r} and a format_version."
            )
        return settings, unused
