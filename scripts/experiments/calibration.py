"""Held-out NLL and the residuals' CDF with its KS distance, for the fine-tuned models."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
from common import PAPER_HEADS, Experiment, benchmark
from datasets import Dataset
from forecasting import fine_tuned_model, train_joint
from matplotlib.figure import Figure

from surf_hf.evaluation.measures import residual_ks

POINTS = np.linspace(0, 5, 51)


def residuals(arguments: Namespace, corpus: str, name: str) -> dict[str, Any]:
    return fit_of(fine_tuned_model(arguments, name, corpus).score(benchmark(corpus, arguments.data_dir)["test"]))


def fit_of(scores: Dataset) -> dict[str, Any]:
    time_nll, mark_nll, noise = (np.concatenate(list(scores[key])) for key in ("time_nll", "mark_nll", "residual"))
    cdf = np.searchsorted(np.sort(noise), POINTS) / len(noise)
    return {
        "time_nll": time_nll.mean(),
        "joint_nll": (time_nll + mark_nll).mean(),
        "ks": residual_ks(noise),
        "cdf": cdf.tolist(),
    }


if __name__ == "__main__":
    experiment = Experiment("calibration", __doc__)
    experiment.run(train_joint, product(PAPER_HEADS))
    results = experiment.run(residuals, product(experiment.arguments.corpora, PAPER_HEADS))
    figure = Figure((2.7 * len(results), 2.9), layout="constrained")
    for axes, (corpus, models) in zip(
        figure.subplots(1, len(results), sharey=True, squeeze=False)[0], results.items(), strict=True
    ):
        for name, result in models.items():
            axes.plot(POINTS, result.pop("cdf"), label=f"{name} ({result['ks']:.3f})")
        axes.plot(POINTS, -np.expm1(-POINTS), "k:", label="Exp(1)")
        axes.set(title=corpus, xlabel="Residual")
        axes.legend(title="KS", fontsize=8, loc="lower right")
    figure.supylabel("Share of events")
    figure.savefig(experiment.picture("residuals"), dpi=90)
    experiment.save({"corpora": results})
