"""Measured results, as Markdown tables and as the Hub's `model-index`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from huggingface_hub import EvalResult

from surf_hf.serialization.cards.markdown import code, paragraphs, table
from surf_hf.serialization.cards.saved import TASK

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
Each test event after a sequence's first is predicted from the events before it. *Context* is other sequences of the
same corpus, which the model reads but does not train on. In brackets is a baseline fitted to the context, whether or
not the model reads it: a log-normal mixture for the gaps between events, a Markov chain for types, and the mean gap
for RMSE.

- NLL is the negative log-likelihood per event, in natural logarithms, with times in the corpus's own unit. Lower is
  better.
- Gain is the baseline's NLL of times and types, less ours. Higher is better: 0.1 means that the model gave each real
  event about 10% more probability.
- KS is the largest gap between a forecast quantile's level and the share of waits below it. At 0, it is calibrated.

Without context, events that come before any time scale are left out. Times are spread over the clock's tick before
scoring, and about 8,000 events of an unseen corpus are scored at most."""


def results_section(results: Mapping[str, Any], trained_on: Collection[str]) -> str:
    tables, parts = results["tables"], []
    for name, title in TITLES.items():
        if tables.get(name):
            rows = [
                [code(corpus) + " †" * (corpus in trained_on), *(_cell(row, metric) for metric in METRICS)]
                for corpus, row in tables[name].items()
            ]
            parts += [f"### {title}", table(["Corpus", *METRICS.values()], rows)]
    missing = [title[0].lower() + title[1:] for name, title in TITLES.items() if not tables.get(name)]
    any_seen = any(corpus in trained_on for rows in tables.values() for corpus in rows)
    status = "† marks a corpus that was trained on, though never its test split: those rows are not zero-shot."
    gains = [row.get("gain") or 0 for row in tables.get("benchmarks_no_context", {}).values()]
    wins = f"Without context, it beats the baseline on {sum(gain > 0 for gain in gains)} of {len(gains)} benchmarks."
    return paragraphs(
        "## Results on the next event",
        wins if gains else "",
        status if any_seen else "All rows are zero-shot: the weights were trained on none of these corpora.",
        LEGEND,
        *parts,
        f"Not measured for these weights: {'; '.join(missing)}." if missing else "",
        f"Measured with:\n\n```sh\n{results['command']}\n```",
    )


def eval_results(tables: Tables, trained_on: Collection[str]) -> list[EvalResult] | None:
    """One figure a benchmark, so that the card's metadata stays short. Its tables have the rest."""
    return [
        EvalResult(
            task_type=TASK,
            dataset_type=f"easytpp/{corpus}",
            dataset_name=corpus,
            metric_type="gain",
            metric_name=f"Gain, {'trained on' if corpus in trained_on else 'zero-shot'}, with context",
            metric_value=round(gain, 4),
        )
        for corpus, row in tables.get("benchmarks", {}).items()
        if (gain := _finite(row.get("gain"))) is not None
    ] or None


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
