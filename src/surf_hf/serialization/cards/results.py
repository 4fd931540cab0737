"""Measured results, as Markdown tables and as the Hub's `model-index`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from huggingface_hub import EvalResult

from surf_hf.serialization.cards.markdown import code, paragraphs, table
from surf_hf.serialization.cards.sections import TASK

Tables = Mapping[str, Mapping[str, Mapping[str, float | None]]]  # table, corpus, column

TITLES = {
    "benchmarks": "Benchmarks, with the train split as context",
    "benchmarks_no_context": "Benchmarks, without context",
    "unseen": "Unseen corpora, with every other sequence as context",
    "unseen_no_context": "Unseen corpora, without context",
}
METRICS = {
    "time_nll": "Time NLL",
    "mark_nll": "Type NLL",
    "gain": "Gain",
    "rmse": "RMSE",
    "accuracy": "Accuracy (%)",
    "ks": "KS",
}
LEGEND = """\
Each test event after a sequence's first is predicted from the events before it. In brackets is a baseline fitted to
the corpus's context, whether or not the model reads it: a log-normal mixture for gaps, a Markov chain for types, and
the mean gap for RMSE. NLL is in nats an event, with times in the corpus's own unit, and lower is better. Gain is the
joint NLL won over the baseline, and higher is better. KS is the Kolmogorov-Smirnov distance of the rescaled gaps from
Exp(1), and 0 is calibrated. Without context, events that come before any time scale are left out. Times are
spread over the clock's tick before scoring, and about 8,000 events of an unseen corpus are scored at most."""


def results_section(results: Mapping[str, Any], trained_on: Collection[str]) -> str:
    tables, parts = results["tables"], []
    for name, title in TITLES.items():
        if tables.get(name):
            rows = [
                [code(corpus) + " †" * (corpus in trained_on), *(_cell(row, metric) for metric in METRICS)]
                for corpus, row in tables[name].items()
            ]
            parts += [f"### {title}", table(["Corpus", *METRICS.values()], rows)]
    any_seen = any(corpus in trained_on for rows in tables.values() for corpus in rows)
    status = "† marks a corpus whose train split was trained on: those rows are not zero-shot."
    return paragraphs(
        "## Results",
        status if any_seen else "All rows are zero-shot: the weights were trained on none of these corpora.",
        LEGEND,
        *parts,
        f"Measured with:\n\n```sh\n{results['command']}\n```",
    )


def eval_results(tables: Tables, trained_on: Collection[str]) -> list[EvalResult]:
    entries = []
    for name in TITLES:
        context = "no context" if name.endswith("_no_context") else "with context"
        for corpus, row in tables.get(name, {}).items():
            setting = f"{'trained on' if corpus in trained_on else 'zero-shot'}, {context}"
            entries += [
                EvalResult(
                    task_type=TASK,
                    dataset_type=corpus,
                    dataset_name=corpus,
                    dataset_split="test",
                    metric_type=metric,
                    metric_name=f"{title}, {setting}",
                    metric_value=round(value, 4),
                )
                for metric, title in METRICS.items()
                if (value := _finite(row.get(metric))) is not None
            ]
    return entries


def _cell(row: Mapping[str, float | None], metric: str) -> str:
    value, baseline = _finite(row.get(metric)), _finite(row.get(f"base_{metric}"))
    text = "n/a" if value is None else _number(value, metric)
    return text if baseline is None else f"{text} ({_number(baseline, metric)})"


def _number(value: float, metric: str) -> str:
    if metric == "rmse":  # in the corpus's unit, so of any size
        return f"{value:,.0f}" if value >= 999.5 else f"{value:#.4g}"
    return format(value, {"accuracy": ".1f", "gain": "+.3f"}.get(metric, ".3f"))


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
