"""The paper's sweeps of J, the type loss's weight and the batch size, one at a time, and its gradients beside an RNN's.

The paper does not define J for GLQ, so here it is MoE's number of components. Figures are of the validation split.
"""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
import torch
from ablations import measure
from common import PAPER_RECIPE, Experiment, benchmark, fit_for
from torch import Tensor, nn

from surf_hf import SurFCollator, SurFConfig, SurFForEventForecasting, SurFTokenizer
from surf_hf.training.recipe import Recipe

STEPS, RATES, LENGTH = 100, (4, 8, 16, 20), 100
PAPER = Recipe.from_file(PAPER_RECIPE).model | {"head": "moe", "num_basis": 4}
VARIANTS: dict[str, dict[str, Any]] = {
    "J = 4, type weight 0.74, 1,024 events a batch": {},
    **{f"J = {count}": {"num_basis": count} for count in (3, 5)},
    **{f"Type weight {weight}": {"type_loss_weight": weight} for weight in (0.5, 2.0)},
    **{f"{size:,} events a batch": {"batch_events": size} for size in (512, 2048)},
}


def sweep(arguments: Namespace, variant: str, corpus: str) -> dict[str, float]:
    data, model = (
        benchmark(corpus, arguments.data_dir, shares_labels=True),
        SurFForEventForecasting(SurFConfig(**PAPER)),
    )
    fitted = fit_for(model, data, STEPS * arguments.budget, **VARIANTS[variant])
    return measure(fitted, data | {"test": data["validation"]})


class RecurrentModel(nn.Module):
    """An RNN of SurF's width on the gaps, with the same MoE head."""

    def __init__(self, surf: SurFForEventForecasting) -> None:
        super().__init__()
        self.cell, self.head = nn.RNN(1, surf.config.hidden_size, batch_first=True), surf.wait_model.head

    def forward(self, gaps: Tensor) -> Tensor:
        curve = self.head(self.cell(gaps[:, :-1, None])[0].flatten(0, 1), torch.tensor(1e-4))
        following = gaps[:, 1:].reshape(-1, 1)
        return (curve.cumulative(following) - curve.intensity(following).log()).mean()


def gradients(arguments: Namespace, name: str, rate: int) -> dict[str, float]:
    """Returns how the gradient's norm behaves while the time loss is learned on Poisson events at this rate."""
    surf, rng, norms = (
        SurFForEventForecasting(SurFConfig(**PAPER | {"num_tower_layers": 0})),
        np.random.default_rng(0),
        [],
    )
    model, collator = (
        surf if name == "SurF" else RecurrentModel(surf),
        SurFCollator(surf, SurFTokenizer(PAPER["labels"])),
    )
    optimizer = torch.optim.Adam(model.parameters(), 1e-3)
    for _ in range(max(round(STEPS * arguments.budget), 4)):
        gaps = rng.exponential(1 / rate, (2, LENGTH))
        rows = [{"waits": np.r_[row, np.nan], "type_ids": np.zeros(LENGTH + 1)} for row in gaps]
        optimizer.zero_grad()
        (surf(**collator(rows)).time_loss if model is surf else model(torch.tensor(gaps).float())).backward()
        norms.append(float(nn.utils.get_total_norm([p.grad for p in model.parameters() if p.grad is not None])))
        optimizer.step()
    first, *_, last = np.array_split(norms, 4)
    return {"first": first.mean(), "last": last.mean(), "variation": last.std() / last.mean(), "largest": max(norms)}


if __name__ == "__main__":
    experiment = Experiment("sweeps", __doc__)
    swept = experiment.run(sweep, product(VARIANTS, experiment.arguments.corpora))
    experiment.save({"sweep": swept, "gradients": experiment.run(gradients, product(["SurF", "RNN"], RATES))})
