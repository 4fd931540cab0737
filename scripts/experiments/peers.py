"""THP, AttNHP, DTPP and the paper's SurF, each trained jointly and leave-one-out, and what each costs.

Every model reads only times and types, numbered from 0 in each corpus, and none has context. So a model that leaves a
corpus out differs from the joint one in that alone. It needs the `benchmark` extra.
"""

import sys
import time
from argparse import Namespace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import ROOT, Experiment, Rows, benchmark, pretrain_on_benchmarks
from torch import Tensor, distributions, nn

from surf_hf import SurFCollator, SurFTokenizer

sys.path.append(str(ROOT))
from benchmarks.peer import Batch, Peer

RECIPE = Path(__file__).with_name("peers.yaml")
STEPS, BATCH_SEQUENCES, TEST_SEQUENCES, COMPONENTS = 400, 16, 100, 4
LONGEST = 32  # events kept of each sequence, since AttNHP's cost grows with their square
TRAINING_POINTS, TEST_POINTS = 5, 20  # Monte Carlo points in each gap, for the integrals of THP and AttNHP
LABELS = [str(number) for number in range(22)]
PEERS = ("THP", "AttNHP", "DTPP")
MODELS = (*PEERS, "moe", "csb", "glq")


class DTPP(nn.Module):
    """A small decomposable model (Panos, 2024), with the methods of EasyTPP's.

    The gap is a log-normal mixture that depends on the last type alone. A Transformer predicts the type, given the gap.
    """

    def __init__(self, size: int = 64) -> None:
        super().__init__()
        self.mixtures = nn.Embedding(len(LABELS) + 1, 3 * COMPONENTS)
        self.types, self.gaps = nn.Embedding(len(LABELS) + 1, size), nn.Linear(2, size)
        layer = nn.TransformerEncoderLayer(size, 4, 2 * size, batch_first=True)
        self.encoder = nn.TransformerEncoder(layer, 2, enable_nested_tensor=False)
        self.classifier = nn.Sequential(nn.Linear(size + 1, size), nn.ReLU(), nn.Linear(size, len(LABELS)))

    def waits(self, types: Tensor) -> distributions.Distribution:
        logits, means, widths = self.mixtures(types).chunk(3, -1)
        parts = distributions.LogNormal(means, nn.functional.softplus(widths) + 0.01)
        return distributions.MixtureSameFamily(distributions.Categorical(logits=logits), parts)

    def loglike_loss(
        self, time_seqs: Tensor, time_delta_seqs: Tensor, type_seqs: Tensor, seq_non_pad_mask: Tensor, **_: Tensor
    ) -> tuple[Tensor, Tensor]:
        gaps, known = time_delta_seqs.clamp(min=1e-8), seq_non_pad_mask[:, 1:]
        inputs = self.types(type_seqs) + self.gaps(torch.stack([gaps.log1p(), time_seqs.log1p()], -1))
        states = self.encoder(inputs, nn.Transformer.generate_square_subsequent_mask(gaps.shape[1]), is_causal=True)
        logits = self.classifier(torch.cat([states[:, :-1], gaps[:, 1:, None].log() / 4], -1))
        type_loss = nn.functional.cross_entropy(logits[known], type_seqs[:, 1:][known], reduction="sum")
        return type_loss - self.waits(type_seqs[:, :-1]).log_prob(gaps[:, 1:])[known].sum(), known.sum()

    def predict_one_step_at_every_event(self, type_seqs: Tensor, **_: Tensor) -> tuple[Tensor, None]:
        return self.waits(type_seqs[:, :-1]).mean, None


def split(arguments: Namespace, corpus: str, name: str) -> Rows:
    return benchmark(corpus, arguments.data_dir, shares_labels=True, longest=LONGEST)[name]


def trained_peer(arguments: Namespace, name: str, held_out: str | None) -> Peer:
    peer, rng = Peer("THP" if name == "DTPP" else name, LABELS), np.random.default_rng(0)
    if name == "DTPP":
        peer.model = DTPP()
        rest = [weight for key, weight in peer.model.named_parameters() if key != "mixtures.weight"]
        peer.optimizer = torch.optim.Adam([{"params": rest}, {"params": peer.model.mixtures.weight, "lr": 0.03}])
    else:
        peer.model.event_sampler.num_sample = 20  # thinning draws, whose mean is the expected gap
        peer.model.event_sampler.num_exp = 100  # the proposals that they share
    trains = [split(arguments, corpus, "train") for corpus in arguments.corpora if corpus != held_out]
    for _ in range(max(round(STEPS * arguments.budget), 1)):
        corpora = [trains[number] for number in rng.choice(len(trains), BATCH_SEQUENCES)]
        train_step(peer, [rows[rng.choice(len(rows))] for rows in corpora])
    return peer


def train_step(peer: Peer, rows: Rows) -> None:
    peer.model.loss_integral_num_sample_per_step = TRAINING_POINTS
    peer.train_step(peer.batch(rows))


def trained_surf(arguments: Namespace, head: str, held_out: str | None) -> Any:
    return pretrain_on_benchmarks(arguments, f"paper-{head}-{held_out}", STEPS, held_out, RECIPE, LONGEST, head=head)


@torch.no_grad()
def peer_figures(peer: Peer, test: Rows) -> dict[str, float]:
    peer.model.loss_integral_num_sample_per_step = TEST_POINTS
    nll, errors = [0.0, 0.0], []
    for first in range(0, len(test), 8):
        batch: Batch = peer.batch(test[first : first + 8])
        batch["seq_non_pad_mask"][:, 1] = False  # SurF has no time scale for a first gap, so no model scores one
        nll = np.add(nll, [float(part) for part in peer.model.eval().loglike_loss(**batch)])
        gaps = peer.model.predict_one_step_at_every_event(**batch)[0]
        errors += (gaps - batch["time_delta_seqs"][:, 1:])[batch["seq_non_pad_mask"][:, 1:]].tolist()
    return {"joint_nll": nll[0] / nll[1], "rmse": np.sqrt(np.mean(np.square(errors)))}


def surf_figures(model: Any, test: Rows) -> dict[str, float]:
    scores = model.score(test)
    time_nll, mark_nll, gaps = (
        np.concatenate([row[1:] for row in scores[name]]) for name in ("time_nll", "mark_nll", "expected_gap")
    )
    errors = gaps - np.concatenate([np.diff(row["time"])[1:] for row in test])
    return {"joint_nll": np.mean(time_nll + mark_nll), "rmse": np.sqrt(np.mean(errors**2))}


def transfer(arguments: Namespace, name: str, held_out: str) -> dict[str, Any]:
    """Returns the figures of the model without `held_out` on that corpus, or of the "joint" one on each."""
    left = None if held_out == "joint" else held_out
    train, measure = (trained_peer, peer_figures) if name in PEERS else (trained_surf, surf_figures)
    model, count = train(arguments, name, left), max(round(TEST_SEQUENCES * min(arguments.budget, 1)), 2)
    return {on: measure(model, split(arguments, on, "test")[:count]) for on in ([left] if left else arguments.corpora)}


def cost(arguments: Namespace, name: str, corpus: str) -> dict[str, float]:
    """Returns the CPU milliseconds of a training batch, its making included, and of scoring one sequence."""
    rows, short = split(arguments, corpus, "train")[:BATCH_SEQUENCES], Namespace(**vars(arguments) | {"budget": 0})
    if name in PEERS:
        peer = trained_peer(short, name, None)
        jobs = (lambda: train_step(peer, rows)), (lambda: peer_figures(peer, rows[:8]))
    else:
        model, tokenizer = trained_surf(arguments, name, None).train(), SurFTokenizer(LABELS)
        columns = tokenizer({key: [row[key] for row in rows] for key in ("time", "mark")})
        tokens = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        collator = SurFCollator(model, tokenizer)
        jobs = (lambda: model(**collator(tokens)).loss.backward()), (lambda: surf_figures(model, rows[:8]))

    def milliseconds(job: Any) -> float:
        began = time.process_time()
        job()
        return 1000 * (time.process_time() - began)

    train, score = (min(milliseconds(job) for _ in range(3 if arguments.budget >= 1 else 1)) for job in jobs)
    return {"train": train, "score": score / 8}


if __name__ == "__main__":
    experiment = Experiment("peers", __doc__)
    corpora = experiment.arguments.corpora
    timed = [corpus for corpus in corpora if corpus in ("amazon", "stackoverflow")] or corpora[:1]
    figures = experiment.run(transfer, product(MODELS, ["joint", *corpora]))
    experiment.save({"transfer": figures, "cost": experiment.run(cost, product(MODELS, timed))})
