"""The values of a recipe's YAML file, with what it `extends` and what the command line overrides."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from surf_hf.checkpoints.formats import with_current_names
from surf_hf.errors import InputError


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, which YAML 1.1 does not."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[\d.]+[eE][-+]?\d+$"), list("-+0123456789.")
)


def recipe_values(path: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """`overrides` are like "training.steps=500". If there are `stages`, each holds all its values, and is all there is.

    A stage takes the file that it extends, then the keys beside `stages`, then its own, and then the overrides.
    """
    values = _read(path)
    if "stages" in values:
        stages = values.pop("stages")
        values = {"stages": {name: _stage_values(stage, values) for name, stage in stages.items()}}
    for override in overrides:
        changes = _changes(override)
        if "stages" in values and "stages" not in changes:
            changes = {"stages": dict.fromkeys(values["stages"], changes)}
        elif "stages" in changes:
            named, known = changes["stages"], values.get("stages", {})
            if not isinstance(named, dict) or not all(name in known for name in named):
                raise InputError(f"{override!r} names no stage. The recipe's stages are: {', '.join(known) or 'none'}.")
        values = _merged(values, changes)
    return values


def _changes(override: str) -> dict[str, Any]:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"An override must look like training.steps=500, not {override!r}.")
    value = yaml.load(text, _Loader)
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


def _read(path: Path, extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The file's values, laid over those of the recipe that it `extends`."""
    if path.resolve() in extended_by:
        raise InputError(f"The recipe {path} extends itself.")
    try:
        values = yaml.load(path.read_text(encoding="utf-8"), _Loader)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the recipe {path}: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"The recipe {path} must be a YAML mapping.")
    if "stages" in values:
        values["stages"] = _located(values["stages"], path)
    if "extends" not in values:
        return values
    return _merged(_read(path.parent / values.pop("extends"), (*extended_by, path.resolve())), values)


def _located(stages: Any, path: Path) -> dict[str, dict[str, Any]]:
    """A stage extends a file beside the one that says so."""
    if not (isinstance(stages, dict) and stages and all(isinstance(stage, dict) for stage in stages.values())):
        raise InputError(f"In {path}, stages must map each name to a recipe, as in `base: {{extends: base.yaml}}`.")
    return {
        str(name): stage | {"extends": path.parent / stage["extends"]} if "extends" in stage else stage
        for name, stage in stages.items()
    }


def _stage_values(stage: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    own = dict(stage)
    extended = _read(own.pop("extends")) if "extends" in own else {}
    return _merged(_merged(extended, shared), own)


def _merged(base: dict[str, Any], changes: dict[str, Any], renames: bool = True) -> dict[str, Any]:
    if renames:
        base, changes = with_current_names(base), with_current_names(changes)
    return base | {
        key: _merged(base[key], value, key != "stages")
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in changes.items()
    }
