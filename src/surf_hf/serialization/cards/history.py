"""What a training record says, in words."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence, Sized
from itertools import takewhile
from pathlib import PureWindowsPath
from typing import Any

from surf_hf.checkpoints.formats import with_current_names
from surf_hf.formatting import counted
from surf_hf.serialization.cards.markdown import code, code_list, paragraphs

Record = Mapping[str, Any]
HUB_ID = re.compile(r"[A-Za-z0-9][\w.-]*/\w[\w.-]*", re.ASCII)
NETWORKS = {  # by the kind of training example, or by their own name
    "next_event": "the next event",
    "sequences": "the next event",
    "log_events": "the next event",
    "horizon": "each id's horizon",
    "count": "counts by period",
}
MAX_LISTED_RUNS = 3  # of pretraining; more are added up, so that a card stays short
SEE_RECORD = "`training.json` has the record of the training."


def stages_of(record: Record | None) -> list[Record]:
    """The runs that made a model, the earliest first."""
    return [*stages_of(record.get("started_from")), record] if isinstance(record, Mapping) else []


def hub_base_model(record: Record | None) -> str | None:
    base = str((record or {}).get("base_model"))
    return base if HUB_ID.fullmatch(base) else None


def describe_training(record: Record | None, *, name_corpora: bool = True) -> str:
    """A numbered list of the runs. It raises KeyError or TypeError if the record is not one that surf_hf wrote."""
    stages = stages_of(record)
    if not stages:
        return "There is no record of training. The weights may be untrained, or trained by another loop."
    items = [_stage(stage, name_corpora) for stage in stages]
    pretraining = list(takewhile(lambda stage: stage["kind"] == "pretraining", stages))
    if len(pretraining) > MAX_LISTED_RUNS:
        items[: len(pretraining)] = [_added_up(pretraining, name_corpora)]
    runs = "\n".join(f"{number}. {item}" for number, item in enumerate(items, 1))
    random = " and ".join(NETWORKS[name] for name in stages[-1].get("random_networks", ()))
    borrowed = [_borrowed(stage["borrowed"]) for stage in stages if stage.get("borrowed")]
    return paragraphs(runs, *borrowed, random and f"**No run has trained** some or all of the weights for {random}.")


def _borrowed(borrowed: Record) -> str:
    networks = borrowed["parameters"]
    return (
        f"**{sum(networks.values()):,} parameters were borrowed** from {code(_last_part(borrowed['from']))}, whose "
        f"card says how they were trained: the weights for {' and '.join(NETWORKS[name] for name in networks)}."
    )


def _first_weights(stage: Record) -> str:
    return "weights that were partly random and partly borrowed" if stage.get("borrowed") else "random weights"


def _stage(stage: Record, name_corpora: bool) -> str:
    if stage["kind"] == "modified":
        return "**Changed** by other means, such as `transformers.Trainer`, on data that is not recorded."
    return {"pretraining": _pretraining, "finetuning": _finetuning}[stage["kind"]](stage, name_corpora)


def _added_up(stages: Sequence[Record], name_corpora: bool) -> str:
    """Pretraining runs as one, with a line for each network, or for each set that was trained together."""
    by_networks: dict[str, list[Record]] = {}
    for stage in stages:
        by_networks.setdefault(" and ".join(_networks(stage["recipe"])), []).append(stage)
    start = code(_last_part(base)) if (base := stages[0]["recipe"]["init_from"]) else _first_weights(stages[0])
    devices = code_list(sorted({stage["device"] for stage in stages}))
    text = f"**Pretrained** from {start} in {len(stages)} runs, on {devices}. {SEE_RECORD}"
    for networks, own in by_networks.items():
        steps, seconds = (sum(stage["progress"][name] for stage in own) for name in ("step", "seconds"))
        shares = [_simulated_share(stage["recipe"], bool(stage.get("logs"))) for stage in own]
        share = sum(each * stage["progress"]["step"] for each, stage in zip(shares, own, strict=True)) / max(steps, 1)
        data = _data(data_names(own, "corpora"), data_names(own, "logs"), share)
        text += f"\n    - For {networks}: {counted(steps, 'step')} in {_duration(seconds)}, on {data}."
    for key, title in (("corpora", "Corpora"), ("logs", "Whole logs")):
        if name_corpora and (names := data_names(stages, key)):
            text += f"\n    - {title}: {code_list(names)}."
    return text


def data_names(stages: Sequence[Record], key: str) -> list[str]:
    return sorted({name for stage in stages for name in stage.get(key) or ()})


def _data(corpora: Sized, logs: Sized, simulated_share: float) -> str:
    real = [counted(len(corpora), "real corpus", "real corpora")] if corpora else []
    real += [counted(len(logs), "whole log")] if logs else []
    data = " and ".join(real) or "simulated processes only"
    if real and simulated_share:
        data += f", with {simulated_share:.0%} of the training examples drawn from simulated processes"
    return data


def _pretraining(stage: Record, name_corpora: bool) -> str:
    recipe, corpora, logs = stage["recipe"], stage["corpora"], stage.get("logs") or {}
    data = _data(corpora, logs, _simulated_share(recipe, bool(logs)))
    start = _first_weights(stage)
    if recipe["init_from"]:
        start = "the weights above" if stage["started_from"] else code(_last_part(recipe["init_from"]))
    processes = counted(stage["world_size"], "process", "processes")
    precision = "float32" if stage["mixed_precision"] == "no" else f"mixed precision ({code(stage['mixed_precision'])})"
    unit = "event" if _episode_kinds(recipe).keys() - {"horizon", "count"} else "training example"
    compute = _compute(stage["progress"], unit)
    text = (
        f"**Pretrained** from {start} on {data}.{_trained_for(recipe)} Compute: {compute}, "
        f"in {precision} on {code(stage['device'])}, with {processes} of {counted(stage['threads'], 'thread')}."
    )
    if name_corpora and corpora:
        text += f" Corpora: {code_list(corpora)}."
    if name_corpora and logs:
        text += f" Whole logs: {code_list(logs)}."
    if name_corpora and stage["held_out"]:
        text += f" Held out for validation: {code_list(stage['held_out'])}."
    return text


def _episode_kinds(recipe: Record) -> dict[str, float]:
    """A recipe that names none drew only sequences."""
    kinds = with_current_names(recipe.get("episode_kinds", {"sequences": 1.0}))
    return {kind: share for kind, share in kinds.items() if share}


def _simulated_share(recipe: Record, has_logs: bool) -> float:
    kinds, of_logs = _episode_kinds(recipe), recipe.get("simulated_log_share", 0.0) if has_logs else 1.0
    shares = (share * (recipe["simulated_share"] if kind == "sequences" else of_logs) for kind, share in kinds.items())
    return sum(shares) / sum(kinds.values())


def _networks(recipe: Record) -> list[str]:
    return list(dict.fromkeys(NETWORKS.get(kind) or code(kind) for kind in _episode_kinds(recipe)))


def _trained_for(recipe: Record) -> str:
    if not _episode_kinds(recipe).keys() - {"sequences"}:
        return ""
    networks = _networks(recipe)
    return f" This run trained the network{'s' * (len(networks) > 1)} for {' and '.join(networks)}."


def _finetuning(stage: Record, _: bool) -> str:
    base, networks = stage["base_model"], stage.get("networks", {})
    if stage["options"].get("from_scratch") and "progress" in stage:
        action = f"**Trained** from {_first_weights(stage)}"
    else:
        action = "**Fine-tuned**" + (f" from {code(hub_base_model(stage) or _last_part(base))}" if base else "")
    if networks.keys() - {"next_event"} or is_overruled(stage):
        data = counted(stage["train_events"], "event") if "progress" in stage else "one log"
        steps, seconds = (sum(entry.get(name, 0) for entry in networks.values()) for name in ("steps", "seconds"))
        lines = "".join(f"\n    - {line}" for line in describe_gains(networks))
        return f"{action} on {data}. Compute: {counted(steps, 'step')} in {_duration(seconds)}.{lines}"
    progress = stage["progress"]
    nll = {validation["step"]: validation["nll"] for validation in progress["validations"]}
    first, kept = progress["validations"][0], progress["best_step"]
    outcome = f"went from {first['nll']:.3f} to {nll[kept]:.3f} nats per event at step {kept:,}, which was kept"
    if kept == first["step"]:
        outcome = f"was {first['nll']:.3f} nats per event. No step validated better, so the starting weights were kept"
    return (
        f"{action} on {counted(stage['train_events'], 'event')}. Compute: {_compute(progress)}. "
        f"On {counted(stage['validation_events'], 'validation event')}, the negative log-likelihood {outcome}."
    )


def is_overruled(stage: Record) -> bool:
    """Whether a fit's best step was not kept, since its gain could be noise."""
    return (
        not stage.get("networks", {}).get("next_event", {"kept": True})["kept"] and stage["progress"]["best_step"] > 0
    )


def _compute(progress: Record, unit: str = "event") -> str:
    duration = _duration(progress["seconds"])
    return f"{counted(progress['step'], 'step')} over {counted(progress['events'], unit)} in {duration}"


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} min"


def _last_part(path: str) -> str:
    """A card is published, and a local path is not meant to be. This class splits at both kinds of slash."""
    return PureWindowsPath(path).name


QUESTIONS = {
    "period_counts": "counts by period",
    "running_totals": "running totals",
    "id_counts": "each id's mean count",
    "id_count_ranges": "its quantiles",
    "id_returns": "its chance of any event",
    "id_values": "its value",
    "id_remaining": "its remaining time",
}
NAMES = {"next_event": "Next-event network", "count": "Count network", "horizon": "Horizon network"}


def describe_gains(networks: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A line for each of a record's `networks`."""
    return [f"{NAMES[name]}: {_outcome(entry)}" for name, entry in networks.items()]


def _outcome(entry: Mapping[str, Any]) -> str:
    if "gains" not in entry:
        return f"not trained, since {entry['obstacle']}."
    verdict = "new weights kept." if entry["kept"] else "left as it was, since new weights were not clearly better."
    gains = entry["gains"]
    if "next_event" in gains:
        return f"{verdict} Change in validation NLL: {0 - gains['next_event']:+.3f} nats per event."
    changes = ", ".join(f"{QUESTIONS[question]} {0 - gain:+.1%}" for question, gain in gains.items())
    return f"{verdict} Change in validation error: {changes}." if changes else verdict
