"""The one place where an old checkpoint is told from a current one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

from surf_hf.errors import InputError

FORMAT_VERSION = 4
LAST_LEGACY = 2  # that has a file in `legacy/`. Format 3 differs only in its count network's inputs
RENAMED_SETTINGS = {"ids": "horizon", "periods": "count"}  # kinds of episode, which now go by their networks' names
FIRST_WITH = {"remaining": 2, "drivers": 3, "attribute_columns": 3, "explain": 3, "canonical_order": 3}
Part = TypeVar("Part")


@dataclass(frozen=True)
class Format:
    version: int = FORMAT_VERSION
    reads_values: bool = True
    reads_silences: bool = True  # without them, a model expects every id to come back
    uses_calendar_unasked: bool = True
    narrowest_kernel: float = 0.001  # of recall, in log time: no distribution is sharper than this
    fits_averaged: bool = True  # otherwise `fit` trains in cycles, so that a stopped one resumes

    @classmethod
    def of(cls, version: int) -> Format:
        if version > 2:
            return cls(version)
        return cls(version, version > 1, version > 1, version > 1, narrowest_kernel=0.003, fits_averaged=False)

    def has(self, option: str) -> bool:
        return self.version >= FIRST_WITH[option]

    def require(self, option: str) -> None:
        if not self.has(option):
            raise InputError(
                f"`{option}` needs a checkpoint of format {FIRST_WITH[option]} or later, such as the shipped ones. "
                f"This one is of format {self.version}."
            )

    def choose(self, current: Part) -> Part:
        """This function or class, or the one in `legacy/` that stood in its place when the format was current."""
        for version in range(self.version, LAST_LEGACY + 1):
            if current in (replacements := import_module(f"surf_hf.legacy.format_{version}").REPLACEMENTS):
                return replacements[current]
        return current


def with_current_names(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Of a recipe's `episode_kinds`, or of its flattened settings."""
    renamed = RENAMED_SETTINGS | {
        f"episode_kinds.{old}": f"episode_kinds.{new}" for old, new in RENAMED_SETTINGS.items()
    }
    return {renamed.get(name, name): value for name, value in settings.items()}
