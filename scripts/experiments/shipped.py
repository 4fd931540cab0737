"""The default checkpoint's rows: its likelihood, its gain from context, and its diagnostics. Nothing is trained."""

from argparse import Namespace
from itertools import product
from typing import Any

from ablations import measure
from calibration import fit_of
from common import Experiment, benchmark
from diagnostics import newton, quadrature

from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER
from surf_hf.serialization.cards.digest import next_event_digest


def likelihood(arguments: Namespace, corpus: str) -> dict[str, Any]:
    data, model = benchmark(corpus, arguments.data_dir), SurFForEventForecasting.from_pretrained(DEFAULT_CHECKPOINT)
    return {
        name: found for name, found in fit_of(model.score(data["test"], context=data["train"])).items() if name != "cdf"
    }


def context(arguments: Namespace, sequences: str, corpus: str) -> dict[str, float]:
    """With this many of the train split's sequences."""
    data = benchmark(corpus, arguments.data_dir)
    shown = data["train"] if sequences == "all" else data["train"][: int(sequences)]
    return measure(SurFForEventForecasting.from_pretrained(DEFAULT_CHECKPOINT), data | {"train": shown})


if __name__ == "__main__":
    experiment, weights = Experiment("shipped", __doc__), next_event_digest(FOLDER / DEFAULT_CHECKPOINT)
    experiment.arguments.runs_dir /= weights  # so that no run of other weights is reused
    corpora = experiment.arguments.corpora
    experiment.save(
        {
            "weights": weights,
            "likelihood": experiment.run(likelihood, product(corpora)),
            "context": experiment.run(context, product(["0", "1", "10", "100", "all"], corpora)),
            "newton": experiment.run(newton, product([DEFAULT_CHECKPOINT], corpora)),
            "quadrature": experiment.run(quadrature, product([DEFAULT_CHECKPOINT], corpora)),
        }
    )
