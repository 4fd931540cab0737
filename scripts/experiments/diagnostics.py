"""Quadrature error, Newton's iteration counts, and gradient norm against sequence length, on trained weights."""

from argparse import Namespace
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import torch
from common import PAPER_HEADS, Experiment, benchmark
from forecasting import fine_tuned_model, train_joint

from surf_hf import SurFCollator, SurFForEventForecasting, SurFTokenizer
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.scoring import distributions

SEQUENCES, PAPER_TOLERANCE, PAPER_ITERATIONS = 60, 1e-4, 8
LENGTHS = [8, 16, 32, 64, 128, 256, 512]


def prepared_of(arguments: Namespace, name: str, corpus: str) -> PreparedInputs:
    data = benchmark(corpus, arguments.data_dir)
    if name in PAPER_HEADS:
        return PreparedInputs(fine_tuned_model(arguments, name, corpus), data["test"][:SEQUENCES])
    return PreparedInputs(SurFForEventForecasting.from_pretrained(name), data["test"][:SEQUENCES], data["train"])


def quadrature(arguments: Namespace, name: str, corpus: str) -> dict[str, Any]:
    """The error of the head's Λ at the true gaps, against Q = 64."""
    prepared, errors = prepared_of(arguments, name, corpus), {points: [] for points in (4, 8, 12, 48)}  # type: ignore[var-annotated]
    for tokens, distribution in distributions(prepared):
        head = distribution.waits.head
        x = head.clock(distribution.waits.normalise(torch.as_tensor(prepared.streams.gaps[tokens + 1, None])))[0]
        exact = replace(head.curve, points=64).cumulative(x)  # type: ignore[call-arg]
        for points, found in errors.items():
            found += (
                ((replace(head.curve, points=points).cumulative(x) - exact).abs() / exact.clamp(min=1))
                .flatten()
                .tolist()
            )  # type: ignore[call-arg]
    return {str(points): {"mean": np.mean(found), "max": np.max(found)} for points, found in errors.items()}


def newton(arguments: Namespace, name: str, corpus: str) -> dict[str, float]:
    counts = []
    for _, distribution in distributions(prepared_of(arguments, name, corpus)):
        noise = torch.empty(len(distribution.history), 1, dtype=torch.float64).exponential_()
        counts += distribution.waits.head.curve.solve(noise, noise.log(), PAPER_TOLERANCE).iterations.flatten().tolist()
    return {"mean": np.mean(counts), "max": max(counts), "within_8": np.mean(np.array(counts) <= PAPER_ITERATIONS)}


def gradient_norms(arguments: Namespace, head: str) -> dict[str, Any]:
    """Returns the gradient's norm for the summed time loss, on the first corpus's test sequences joined end to end."""
    corpus = arguments.corpora[0]
    model, rows = fine_tuned_model(arguments, head, corpus), benchmark(corpus, arguments.data_dir)["test"]
    gaps, marks = (
        np.concatenate([np.diff(row["time"]) for row in rows]),
        np.concatenate([row["mark"][1:] for row in rows]),
    )
    tokenizer = SurFTokenizer.from_sequences(rows, labels=model.config.labels)
    collator, norms = SurFCollator(model, tokenizer), []
    for length in LENGTHS:
        found = []
        for first in np.linspace(0, len(gaps) - length, 16).astype(int):
            tokens = tokenizer(
                {"time": [gaps[first : first + length].cumsum()], "mark": [marks[first : first + length]]}
            )
            model.zero_grad()
            output = model(**collator([{name: column[0] for name, column in tokens.items()}]))
            (output.time_loss * output.num_events).backward()
            found.append(
                float(torch.nn.utils.get_total_norm([p.grad for p in model.parameters() if p.grad is not None]))
            )
        norms.append(np.mean(found))
    return {
        "norms": dict(zip(map(str, LENGTHS), norms, strict=True)),
        "exponent": np.polyfit(np.log(LENGTHS), np.log(norms), 1)[0],
    }


if __name__ == "__main__":
    experiment = Experiment("diagnostics", __doc__)
    corpora = experiment.arguments.corpora
    experiment.run(train_joint, product(PAPER_HEADS))
    experiment.save(
        {
            "newton": experiment.run(newton, product(PAPER_HEADS, corpora)),
            "quadrature": experiment.run(quadrature, product(["glq"], corpora)),
            "gradient_norm": experiment.run(gradient_norms, product(PAPER_HEADS)),
        }
    )
