"""A recipe: the model, the data and the optimisation of a pretraining run."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import yaml

from surf_hf.checkpoints.formats import with_current_names
from surf_hf.errors import InputError
from surf_hf.simulation.corpora import family_shares
from surf_hf.simulation.logs.recording import log_family_shares
from surf_hf.training.next_event.episodes import EpisodeSettings
from surf_hf.training.settings import TrainingSettings

Section = TypeVar("Section")
# Each kind of episode, and the network that it trains.
EPISODE_KINDS = {"sequences": "next_event", "log_events": "next_event", "horizon": "horizon", "count": "count"}


@dataclass(frozen=True)
class CorpusEntry:
    """
    Args:
        source: A file or a glob under the data folder, or a Hub dataset id. Each file is a corpus of its own.
        name: For `hold_out`; by default the file's stem.
        weight: Multiplies the corpus's share of the real episodes.
        streaming: Read it a buffer at a time. A glob is then one corpus in shards.
        options: For `load_events`, such as `split` or `time_column`.
    """

    source: str
    name: str | None = None
    weight: float = 1.0
    streaming: bool = False
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class LogEntry:
    """
    Args:
        source: A file or a glob under the data folder. Each file is a whole log or a table of counts,
            named by `prefix` and its stem.
        weight: Multiplies the log's share of the episodes.
        teaches_endings: False for a log whose ids were selected by whether or when they ended.
        teaches_counts: False for one whose total over time is an artefact.
        teaches_calendar: False for one whose dates were shifted.
        attributes: Read the file's other columns as attributes.
        drivers: Read the file's other columns as its drivers. It is a table of counts, with `count_column`.
        options: For `load_events`.
    """

    source: str
    weight: float = 1.0
    teaches_endings: bool = True
    teaches_counts: bool = True
    teaches_calendar: bool = True
    drivers: bool = False
    attributes: bool = False
    prefix: str = ""
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Recipe:
    """
    Args:
        model: `SurFConfig` settings.
        init_from: A checkpoint whose weights are copied wherever their names and shapes fit.
        episodes_per_step: The global batch, whatever the number of processes and accumulation steps.
        episode_kinds: The share of each kind of episode. "sequences" come from `corpora` and "log_events" from
            `logs`, and both train the next event; "horizon" train the horizon network, and "count" the count network.
        simulated_share: The chance that an episode of sequences is simulated.
        simulated_log_share: The same for the other kinds, if there are `logs`; `log_family_weights` are theirs.
        simulated_table_share: The chance that a simulated episode of the count network is from a table of counts.
        episode_reuse: How many times an episode is trained on, for those that cost more to draw than to learn from.
        family_weights: Multiply the shares of the simulator's families, by name.
        size_exponent: A corpus's share grows as this power of its number of events.
        hold_out: Names of corpora and logs that are validated on, and not trained on.
        validation: More corpora to validate on. Without any, and with none held out, the end of each corpus is.
        buffer_events: Events that a streamed corpus holds at a time; it moves on every `buffer_steps` steps.
    """

    model: dict[str, Any] = field(default_factory=dict)
    init_from: str | None = None
    training: TrainingSettings = field(default_factory=TrainingSettings)
    episodes: EpisodeSettings = field(default_factory=EpisodeSettings)
    episodes_per_step: int = 8
    simulated_share: float = 1.0
    family_weights: dict[str, float] = field(default_factory=dict)
    size_exponent: float = 0.25
    corpora: list[CorpusEntry] = field(default_factory=list)
    hold_out: list[str] = field(default_factory=list)
    validation: list[CorpusEntry] = field(default_factory=list)
    validation_episodes: int = 64
    buffer_events: int = 200_000
    buffer_steps: int = 100
    episode_kinds: dict[str, float] = field(default_factory=lambda: {"sequences": 1.0})
    logs: list[LogEntry] = field(default_factory=list)
    simulated_log_share: float = 0.35
    log_family_weights: dict[str, float] = field(default_factory=dict)
    simulated_table_share: float = 0.6
    episode_reuse: int = 1

    def __post_init__(self) -> None:
        for name in ("simulated_share", "simulated_log_share", "simulated_table_share"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} must be between 0 and 1, not {getattr(self, name)!r}.")
        if isinstance(self.episode_kinds, dict):
            object.__setattr__(self, "episode_kinds", with_current_names(self.episode_kinds))
        kinds = self.episode_kinds
        if not isinstance(kinds, dict) or set(kinds) - set(EPISODE_KINDS) or not _are_shares(list(kinds.values())):
            raise InputError(f"episode_kinds must give shares to some of {', '.join(EPISODE_KINDS)}, not {kinds!r}.")
        for name, check in (("family_weights", family_shares), ("log_family_weights", log_family_shares)):
            if not isinstance(getattr(self, name), dict):
                raise InputError(f"{name} must map names to numbers, not {getattr(self, name)!r}.")
            check(getattr(self, name))
        if (self.simulated_share < 1) != bool(self.corpora):
            raise InputError("A recipe needs corpora and a simulated_share below 1, or neither.")
        for name in ("episodes_per_step", "validation_episodes", "buffer_events", "buffer_steps", "episode_reuse"):
            if type(getattr(self, name)) is not int or getattr(self, name) < 1:
                raise InputError(f"{name} must be a whole number of at least 1, not {getattr(self, name)!r}.")

    @classmethod
    def from_file(cls, path: str | Path, overrides: list[str] | None = None) -> Recipe:
        """`overrides` are like "training.steps=500"."""
        values = recipe_values(Path(path), overrides or ())
        if "stages" in values:
            raise InputError(f"{path} has stages. Read it with recipe_values and stages_from.")
        return cls.from_dict(values)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Recipe:
        values = values | {
            "training": _build(TrainingSettings, values.get("training", {}), "training"),
            "episodes": _build(EpisodeSettings, values.get("episodes", {}), "episodes"),
        }
        for key in ("corpora", "validation"):
            values[key] = [_build(CorpusEntry, entry, key) for entry in values.get(key, [])]
        values["logs"] = [_build(LogEntry, entry, "logs") for entry in values.get("logs", [])]
        return _build(cls, values, "the recipe")

    @property
    def networks(self) -> set[str]:
        """The networks that the recipe trains."""
        return {EPISODE_KINDS[kind] for kind, share in self.episode_kinds.items() if share}

    @property
    def identity(self) -> dict[str, Any]:
        """The settings that decide the weights, flattened."""
        flat: dict[str, Any] = {}
        for key, value in asdict(self).items():
            flat |= {f"{key}.{name}": item for name, item in value.items()} if isinstance(value, dict) else {key: value}
        free = ("training.save_every", "training.max_seconds", "training.gradient_checkpointing")
        return {name: value for name, value in flat.items() if name not in free}


def _are_shares(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and value >= 0 for value in values) and any(values)


def _build(kind: type[Section], values: Any, where: str) -> Section:
    known = [item.name for item in fields(kind)]  # type: ignore[arg-type]
    if not isinstance(values, dict):
        raise InputError(f"In {where}, expected a mapping with keys from {', '.join(known)}, not {values!r}.")
    if unknown := sorted(set(values) - set(known)):
        raise InputError(f"Unknown key {unknown[0]!r} in {where}. The keys are: {', '.join(known)}.")
    try:
        return kind(**values)
    except TypeError as error:
        raise InputError(f"Invalid value in {where}: {error}") from None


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
