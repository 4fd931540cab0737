"""The paper's next-event and multi-horizon tables: joint, fine-tuned and leave-one-out, for its three heads."""

from argparse import Namespace
from itertools import product
from typing import Any

from common import PAPER_HEADS, Experiment, benchmark, fit_for, pretrain_on_benchmarks

from surf_hf import SurFForEventForecasting
from surf_hf.evaluation.comparison import evaluate_model

PRETRAINING_STEPS, FINE_TUNING_STEPS = 400, 150


def joint_model(arguments: Namespace, head: str, conformer: bool = True) -> SurFForEventForecasting:
    name = f"joint-{head}" if conformer else f"joint-{head}-plain"
    return pretrain_on_benchmarks(arguments, name, PRETRAINING_STEPS, head=head, conformer=conformer)


def fine_tuned_model(arguments: Namespace, head: str, corpus: str) -> SurFForEventForecasting:
    folder = arguments.runs_dir / f"fine-{head}-{corpus}"
    if not (folder / "config.json").exists():
        data, steps = benchmark(corpus, arguments.data_dir), FINE_TUNING_STEPS * arguments.budget
        fit_for(joint_model(arguments, head), data, steps, loss_schedule="hybrid").save_pretrained(folder)
    return SurFForEventForecasting.from_pretrained(folder)


def measure(arguments: Namespace, model: SurFForEventForecasting | None, corpus: str, **options: Any) -> dict[str, Any]:
    data, horizon = benchmark(corpus, arguments.data_dir), 5 if corpus == "earthquake" else 10
    options |= {"horizon": horizon, "num_samples": 10, "max_rollouts": 200, "resamples": 100, "otd": False}
    return evaluate_model(model, data["test"], data["train"], baselines=model is None, **options)["results"]


def train_joint(arguments: Namespace, head: str, conformer: bool = True) -> int:
    return joint_model(arguments, head, conformer).num_parameters()


def surf(arguments: Namespace, protocol: str, head: str, corpus: str) -> dict[str, Any]:
    if protocol == "leave_one_out":
        model = pretrain_on_benchmarks(arguments, f"loo-{head}-{corpus}", PRETRAINING_STEPS, corpus, head=head)
    else:
        model = joint_model(arguments, head) if protocol == "joint" else fine_tuned_model(arguments, head, corpus)
    # The joint model has no unit of its own, so the train split, which it has seen, tells it the scale.
    return measure(arguments, model, corpus, use_context=protocol == "joint")["model"]


def baselines(arguments: Namespace, corpus: str) -> dict[str, Any]:
    return measure(arguments, None, corpus)


if __name__ == "__main__":
    experiment = Experiment("forecasting", __doc__)
    corpora = experiment.arguments.corpora
    parameters = experiment.run(train_joint, product(PAPER_HEADS))
    results = experiment.run(surf, product(["joint", "fine_tuned", "leave_one_out"], PAPER_HEADS, corpora))
    experiment.save(
        {"parameters": parameters, "surf": results, "baselines": experiment.run(baselines, product(corpora))}
    )
