"""Ablations of the paper's choices and of ours. Each variant changes one thing in a small GLQ model."""

from argparse import Namespace
from itertools import product
from typing import Any

from common import Experiment, benchmark, fit_for
from forecasting import FINE_TUNING_STEPS, joint_model, train_joint

from surf_hf import SurFConfig, SurFForEventForecasting
from surf_hf.evaluation.comparison import evaluate_model

STEPS = 200
PAPER = {
    "format_version": 1,
    "head": "glq",
    "clock": "linear",
    "recall": False,
    "conformer": True,
    "type_head": "tower",
    "quadrature_points": 8,
    "hidden_size": 64,
    "intermediate_size": 128,
    "num_hidden_layers": 2,
    "context_events": 0,
}
VARIANTS: dict[str, dict[str, Any]] = {
    "paper": {},
    "no Conformer": {"conformer": False},
    "Q = 4": {"quadrature_points": 4},
    "Q = 12": {"quadrature_points": 12},
    "log clock": {"clock": "log"},
    "log clock and recall": {"clock": "log", "recall": True},
}


def measure(model: SurFForEventForecasting, data: dict[str, Any], **options: Any) -> dict[str, float]:
    report = evaluate_model(
        model, data["test"], data["train"], baselines=False, horizon=0, otd=False, resamples=0, **options
    )
    return {name: estimate["value"] for name, estimate in report["results"]["model"]["next_event"].items()}


def architecture(arguments: Namespace, variant: str, corpus: str) -> dict[str, float]:
    data = benchmark(corpus, arguments.data_dir)
    labels = sorted({str(mark) for row in data["train"] for mark in row["mark"]})
    model = SurFForEventForecasting(SurFConfig(**PAPER | VARIANTS[variant], labels=labels))
    return measure(fit_for(model, data, STEPS * arguments.budget), data)


def schedule(arguments: Namespace, name: str, corpus: str, conformer: bool = True) -> dict[str, float]:
    data, steps = benchmark(corpus, arguments.data_dir), FINE_TUNING_STEPS * arguments.budget
    return measure(fit_for(joint_model(arguments, "glq", conformer), data, steps, loss_schedule=name), data)


def schedule_without_conformer(arguments: Namespace, name: str, corpus: str) -> dict[str, float]:
    return schedule(arguments, name, corpus, conformer=False)


if __name__ == "__main__":
    experiment = Experiment("ablations", __doc__)
    corpora = experiment.arguments.corpora
    experiment.run(train_joint, [("glq",)])
    experiment.run(train_joint, [("glq", False)])
    experiment.save(
        {
            "architecture": experiment.run(architecture, product(VARIANTS, corpora)),
            "schedule": experiment.run(schedule, product(["equal", "staged", "hybrid", "likelihood"], corpora)),
            "schedule_without_conformer": experiment.run(
                schedule_without_conformer, product(["equal", "staged"], corpora)
            ),
        }
    )
