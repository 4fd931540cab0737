"""A config that refuses an unknown keyword, yet keeps the attributes that its user added and saved."""

from __future__ import annotations

import difflib
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

from transformers import PreTrainedConfig

from surf_hf.errors import InputError

# Keywords that transformers itself writes to a config or passes to it.
LIBRARY_KEYWORDS = {
    "model_type",
    "name_or_path",
    "torch_dtype",
    "num_labels",
    "output_attentions",
    "attn_implementation",
    "experts_implementation",
    "use_cache",
    "custom_pipelines",
    "auto_map",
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
