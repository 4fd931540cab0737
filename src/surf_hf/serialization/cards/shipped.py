"""The card of a shipped checkpoint: its training, its measured results and the credits for its data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from surf_hf.errors import InputError
from surf_hf.serialization.cards import sections
from surf_hf.serialization.cards.credits import CAVEAT, Credits, credits_table
from surf_hf.serialization.cards.history import Record, describe_training, stages_of
from surf_hf.serialization.cards.markdown import bullets, code_list, paragraphs
from surf_hf.serialization.cards.results import eval_results, results_section
from surf_hf.serialization.cards.stamp import stamped
from surf_hf.serialization.checkpoint_reader import CheckpointReader

ABSOLUTE_PATH = re.compile(r"""(^|[\s='"])(/|~/|[A-Za-z]:\\)""")
BENCHMARK_LIMITS = (
    "With context, the model reads the target's train split. The paper's zero-shot protocol does not, so compare "
    "the paper's figures with the tables without context.",
    "Amazon and StackOverflow differ from the paper's versions. Amazon is CDiff's, with no train split, so its "
    "validation split is the context. StackOverflow is rebuilt from its upstream files and lacks 237 of its 1,401 "
    "train sequences. The paper's sixth benchmark, Retweet, was not measured.",
    "Held out means that a corpus was not trained on. Others from its field may have been, such as other "
    "earthquake catalogues.",
    "Each figure comes from one training run. Settings were chosen on held-out pretraining corpora and on the "
    "benchmarks' validation splits.",
)


def shipped_card(folder: Path, results: Mapping[str, Any], credits: Credits) -> str:
    """The card of the checkpoint in `folder`, which is named after it."""
    name, reader = folder.name, CheckpointReader(folder)
    config, record = reader.config(), reader.record()
    stages = stages_of(record)
    if not stages or any(stage["kind"] != "pretraining" for stage in stages) or stages[0]["recipe"]["init_from"]:
        raise InputError(f"{name} needs a training.json that records every pretraining run back to random weights.")
    trained_on = sorted({corpus for stage in stages for corpus in stage["corpora"]})
    measured = list(dict.fromkeys(corpus for rows in results["tables"].values() for corpus in rows))
    _check(name, results, trained_on, measured, credits)

    benchmarks = [corpus for corpus in trained_on if credits[corpus]["group"] == "benchmarks"]
    scope = f"It was also trained on the train splits of {code_list(benchmarks)}."
    is_cpu_only = all(stage["device"] == "cpu" for stage in stages)
    hardware = ["It was trained and tested on CPUs only."] if is_cpu_only else []
    return stamped(
        paragraphs(
            sections.front_matter(model_name=name, eval_results=eval_results(results["tables"], trained_on)),
            f"# {name}",
            sections.SUMMARY,
            "This checkpoint ships with `surf-hf`, and is pretrained to forecast new data without training on it. "
            + (scope if benchmarks else "It was trained on none of the paper's benchmarks."),
            sections.usage(config, name),
            results_section(results, trained_on),
            "## Limits",
            bullets([*sections.LIMITS, *BENCHMARK_LIMITS, *hardware]),
            sections.architecture(config, sum(weight.numel() for weight in reader.weights(config).values())),
            "## Training",
            describe_training(record, name_corpora=False),
            _data_section(stages, trained_on, measured, credits),
            sections.CREDIT,
        )
    )


def _check(
    name: str, results: Mapping[str, Any], trained_on: Sequence[str], measured: Sequence[str], credits: Credits
) -> None:
    if results["checkpoint"] != name:
        raise InputError(f"The results for {name} were measured on {results['checkpoint']}.")
    if ABSOLUTE_PATH.search(results["command"]):
        raise InputError(f"The command in the results for {name} has an absolute path: {results['command']}")
    if unknown := [corpus for corpus in (*trained_on, *measured) if corpus not in credits]:
        raise InputError(f"There is no credit for the corpus {unknown[0]!r}, which {name} uses.")
    reserved = ("unseen", "benchmarks") if name.endswith("-loo") else ("unseen",)
    if leaked := [corpus for corpus in trained_on if credits[corpus]["group"] in reserved]:
        raise InputError(f"{name} was trained on {leaked[0]!r}, which it must hold out.")


def _data_section(
    stages: Sequence[Record], trained_on: Sequence[str], measured: Sequence[str], credits: Credits
) -> str:
    validated = sorted({corpus for stage in stages for corpus in stage["held_out"] if corpus not in trained_on})
    held_out = [corpus for corpus in dict.fromkeys([*measured, *validated]) if corpus not in trained_on]
    return paragraphs(
        "## Data",
        CAVEAT,
        "### Trained on",
        credits_table(trained_on, credits),
        "### Held out",
        "No run trained on these." + (f" The runs were validated on {code_list(validated)}." if validated else ""),
        credits_table([corpus for corpus in held_out if corpus in credits], credits),
    )
