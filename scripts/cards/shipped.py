"""The card of a shipped checkpoint: its training, its measured results and the credits for its data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from cards.credits import (
    CAVEAT,
    CORPUS_FOLDERS,
    LOG_FOLDERS,
    Credits,
    Facts,
    credited,
    credits_table,
)
from cards.field_results import field_section, measured_logs
from cards.results import TITLES, eval_results, results_section
from surf_hf.errors import InputError
from surf_hf.serialization.cards import saved
from surf_hf.serialization.cards.history import NETWORKS, Record, data_names, describe_training, stages_of
from surf_hf.serialization.cards.markdown import bullets, code_list, paragraphs, stamped

if TYPE_CHECKING:
    from surf_hf.modeling.configuration_surf import SurFConfig

ABSOLUTE_PATH = re.compile(r"""(^|[\s='"])(/|~/|[A-Za-z]:\\)""")
BENCHMARK_LIMITS = (
    "With context, the model reads the target's train split. The paper's zero-shot protocol does not, so compare "
    "the paper's figures only with figures without context.",
    "Amazon and StackOverflow differ from the paper's versions. Amazon is CDiff's, with no train split, so its "
    "validation split is the context. StackOverflow is rebuilt from its upstream files and lacks 237 of its 1,401 "
    "train sequences. The paper's sixth benchmark, Retweet, was not measured.",
    "Held out means that a corpus was not trained on. Others from its field may have been, such as other "
    "earthquake catalogues.",
    "Each figure comes from one training run. Settings were chosen on held-out pretraining data and on the "
    "benchmarks' validation splits. But the unseen logs, the unseen corpora and the test splits have all been looked "
    "at during development, so none of them is a blind test.",
)
NEXT_EVENT_NOTE = (
    "The figure for the next event is a ratio of perplexities, the exponential of a difference in log-likelihood. "
    "It does not mean that the error in the time is that much smaller."
)
PAPER_PURPOSE = (
    "This checkpoint is for comparison with the SurF paper. It has the paper's encoder and inputs, and was trained "
    "jointly on five of its benchmarks, for a few CPU minutes. Types are numbered from 0 in each benchmark. Amazon has "
    "no train split in our copy, so its validation split stands in. docs/paper.md lists what differs from the paper."
)


@dataclass(frozen=True)
class ShippedCheckpoint:
    name: str
    config: SurFConfig
    record: Record | None
    num_parameters: int
    weights: str  # their digest
    next_event_weights: str
    shared: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for each network, who else has its weights


@dataclass(frozen=True)
class _DataUse:
    """What became of the corpora, or of the whole logs."""

    kind: str
    facts: Mapping[str, Facts]
    trained_on: Sequence[str]
    measured: Sequence[str]


def shipped_card(
    checkpoint: ShippedCheckpoint, results: Mapping[str, Any], credits: Credits, field: Mapping[str, Any] | None = None
) -> str:
    """`results` are those of scripts/measure_zero_shot.py, and `field` those of benchmarks/fieldtest, if any."""
    name, config, stages = checkpoint.name, checkpoint.config, stages_of(checkpoint.record)
    if not stages or any(stage["kind"] != "pretraining" for stage in stages) or stages[0]["recipe"]["init_from"]:
        raise InputError(f"{name} needs a training.json that records every pretraining run back to random weights.")
    _check_results(checkpoint, results, field)
    questions = field["questions"] if field else {}
    measured = list(dict.fromkeys(corpus for part in TITLES for corpus in results["tables"].get(part, ())))
    corpora = _DataUse("Corpus", credited(credits, CORPUS_FOLDERS), data_names(stages, "corpora"), measured)
    logs = _DataUse("Whole log", credited(credits, LOG_FOLDERS), data_names(stages, "logs"), measured_logs(questions))
    _check_data(name, corpora, logs)

    benchmarks = [corpus for corpus in corpora.trained_on if corpora.facts[corpus]["folder"] == "benchmarks"]
    scope = f"It was also trained on the train splits of {code_list(benchmarks)}."
    purpose = "This checkpoint ships with `surf-hf`, and is pretrained to forecast new data without training on it. "
    purpose += scope if benchmarks else "It was trained on none of the paper's benchmarks."
    about = [PAPER_PURPOSE] if config.embedding == "paper" else [saved.SUMMARY, purpose, _sharing(checkpoint.shared)]
    is_cpu_only = all(stage["device"] == "cpu" for stage in stages)
    hardware = ["It was trained and tested on CPUs only."] if is_cpu_only else []
    return stamped(
        paragraphs(
            saved.front_matter(model_name=name, eval_results=eval_results(results["tables"], corpora.trained_on)),
            f"# {name}",
            *about,
            saved.usage(config, name),
            _usage_in_transformers(name),
            field_section(questions),
            NEXT_EVENT_NOTE if "next" in questions else "",
            results_section(results, corpora.trained_on),
            "## Limits",
            bullets([*saved.limits(config), *BENCHMARK_LIMITS, *hardware]),
            saved.architecture(config, checkpoint.num_parameters),
            "## Training",
            describe_training(checkpoint.record, name_corpora=False),
            _data_section([corpora, logs], data_names(stages, "held_out")),
            saved.CREDIT,
        )
    )


def _sharing(shared: Mapping[str, Sequence[str]]) -> str:
    """Returns a sentence for each set of other checkpoints that have some of the same networks."""
    networks: dict[str, list[str]] = {}
    for network, others in shared.items():
        if others:
            networks.setdefault(code_list(others), []).append(NETWORKS[network])
    return " ".join(
        f"Its weights for {' and '.join(names)} are shared with {others}." for others, names in networks.items()
    )


def _usage_in_transformers(name: str) -> str:
    return f"""transformers' own loaders do not know the shipped names, so give them the checkpoint's folder:

```python
import surf_hf
from transformers import AutoModel, pipeline

path = surf_hf.checkpoint_path("{name}")
model = AutoModel.from_pretrained(path)
forecaster = pipeline("event-forecasting", model=path)
```"""


def _check_results(checkpoint: ShippedCheckpoint, results: Mapping[str, Any], field: Mapping[str, Any] | None) -> None:
    name = checkpoint.name
    if results["checkpoint"] != name:
        raise InputError(f"The results for {name} were measured on {results['checkpoint']}.")
    if ABSOLUTE_PATH.search(results["command"]):
        raise InputError(f"The command in the results for {name} has an absolute path: {results['command']}")
    for measured, weights, tool in (
        (results, checkpoint.next_event_weights, "scripts/measure_zero_shot.py"),
        (field, checkpoint.weights, "benchmarks/fieldtest"),
    ):
        if measured and measured["weights"] != weights:
            raise InputError(f"The results for {name} are those of other weights. Measure it again with {tool}.")


def _check_data(name: str, corpora: _DataUse, logs: _DataUse) -> None:
    reserved = ("unseen", "logs/unseen", *(["benchmarks"] if name.endswith("-loo") else []))
    for use in (corpora, logs):
        if unknown := [source for source in (*use.trained_on, *use.measured) if source not in use.facts]:
            raise InputError(f"There is no credit for the {use.kind.lower()} {unknown[0]!r}, which {name} uses.")
        if leaked := [source for source in use.trained_on if use.facts[source]["folder"] in reserved]:
            raise InputError(f"{name} was trained on {leaked[0]!r}, which it must hold out.")
    if seen := [log for log in logs.measured if log in logs.trained_on]:
        raise InputError(f"The field test of {name} was run on {seen[0]!r}, which it was trained on.")


def _data_section(uses: Sequence[_DataUse], held_out: Sequence[str]) -> str:
    # A record does not say whether a held-out name is a corpus's or a log's, so neither may have been trained on.
    validated = [name for name in held_out if not any(name in use.trained_on for use in uses)]

    def untrained(use: _DataUse) -> list[str]:
        names = dict.fromkeys([*use.measured, *(validated if use.trained_on else ())])
        return [name for name in names if name in use.facts and name not in use.trained_on]

    return paragraphs(
        "## Data",
        CAVEAT,
        "### Trained on",
        *(credits_table(use.kind, use.trained_on, use.facts) for use in uses),
        "### Held out",
        "No run trained on these." + (f" The runs were validated on {code_list(validated)}." if validated else ""),
        *(credits_table(use.kind, untrained(use), use.facts) for use in uses),
    )
