"""Rollouts, training speed and time to quality, beside EasyTPP on Taxi."""

import time
from functools import partial
from itertools import cycle
from typing import Any

import datasets
import torch
from peer import BATCH_SEQUENCES, Peer
from timing import compare

from surf_hf import SurFCollator, SurFConfig, SurFForEventForecasting, SurFTokenizer

PATHS, STEPS, TRAINING_BATCHES, PEER_SECONDS = 256, 20, 10, 120
THP_SIZE = {"hidden_size": 64, "intermediate_size": 128, "num_hidden_layers": 2, "num_attention_heads": 2}
# Like THP, this reads only times and labels: no recall, no counts and no context.
LIKE_THP = THP_SIZE | {
    "format_version": 1,
    "recall": False,
    "type_head": "tower",
    "num_tower_layers": 0,
    "context_events": 0,
}
Splits = dict[str, list[dict[str, Any]]]


def labels_of(taxi: Splits) -> list[str]:
    return SurFTokenizer.from_sequences(*taxi.values()).labels


def untrained(taxi: Splits, **settings: Any) -> SurFForEventForecasting:
    torch.manual_seed(0)
    return SurFForEventForecasting(SurFConfig(labels=labels_of(taxi), **settings)).eval()


def rollouts(taxi: Splits) -> dict[str, Any]:
    history, thp = taxi["validation"][0], Peer("THP", labels_of(taxi), STEPS)
    sizes = {f"THP at batch {size}": size for size in (4, 8, 16, 32, 64, 128)}
    batches = {name: thp.batch([history] * size) for name, size in sizes.items()}
    tried = compare({name: partial(thp.roll_out, batch) for name, batch in batches.items()}, 3)
    # The two best sizes are close, so both run in full and the faster counts.
    finalists = sorted(sizes, key=lambda name: tried[name].seconds / sizes[name])[:2]

    def theirs(name: str) -> Any:
        return lambda: [thp.roll_out(batches[name]) for _ in range(PATHS // sizes[name])]

    def ours(model: SurFForEventForecasting, context: Any = None) -> Any:
        options = {"num_events": STEPS, "num_samples": PATHS, "seed": 0, "context": context}
        return partial(model.forecast, history["time"], history["mark"], **options)

    shipped = SurFForEventForecasting.from_pretrained("surf-glq-loo")
    costs = compare(
        {
            **{name: theirs(name) for name in finalists},
            "surf-glq-loo": ours(shipped),
            "surf-glq-loo, train split as context": ours(shipped, datasets.Dataset.from_list(taxi["train"])),
            "THP's size and inputs, GLQ": ours(untrained(taxi, **LIKE_THP, head="glq")),
            "THP's size and inputs, spline": ours(untrained(taxi, **LIKE_THP, head="spline")),
            "THP's size, all of our inputs, GLQ": ours(untrained(taxi, **THP_SIZE)),
        },
        5,
    )
    best, slower = sorted(finalists, key=lambda name: costs[name].seconds)
    del costs[slower]
    return {
        name: {
            "events_per_second": PATHS * STEPS / seconds,
            "ratio": costs[best].seconds / seconds,
            "peak_megabytes": peak,
        }
        for name, (seconds, peak) in costs.items()
    }


def training_steps(model: SurFForEventForecasting, rows: list[dict[str, Any]], *, bf16: bool = False) -> Any:
    """Batches are made beforehand, as the peer's are, and as `fit` keeps them after its first pass."""
    tokenizer = SurFTokenizer(model.config.labels or [])
    tokens, collator = list(tokenizer.tokenize(datasets.Dataset.from_list(rows))), SurFCollator(model, tokenizer, rows)
    batches = [collator(tokens[first : first + BATCH_SEQUENCES]) for first in range(0, len(tokens), BATCH_SEQUENCES)]
    optimizer = torch.optim.AdamW(model.train().parameters(), fused=True)

    def work() -> None:
        for batch in batches:
            optimizer.zero_grad()
            with torch.autocast("cpu", torch.bfloat16, enabled=bf16):
                loss = model(**batch).loss
            loss.backward()
            optimizer.step()

    return work


def training(taxi: Splits) -> dict[str, Any]:
    rows, thp = taxi["train"][: TRAINING_BATCHES * BATCH_SEQUENCES], Peer("THP", labels_of(taxi))
    batches = list(thp.batches(rows))
    works = {"THP": lambda: [thp.train_step(batch) for batch in batches]}
    for name, settings in {"THP's size and inputs": LIKE_THP, "shipped size and inputs": {}}.items():
        works |= {
            f"{name}, {head}": training_steps(untrained(taxi, **settings, head=head), rows)
            for head in ("moe", "spline", "glq")
        }
    costs, events = compare(works, 5), sum(len(row["time"]) - 1 for row in rows)
    return {
        name: {"events_per_second": events / seconds, "ratio": costs["THP"].seconds / seconds, "peak_megabytes": peak}
        for name, (seconds, peak) in costs.items()
    }


def time_to_quality(taxi: Splits) -> dict[str, Any]:
    """The best validation NLL of each peer in two minutes of training, and when `fit` first gets there."""
    results: dict[str, Any] = {}
    for name in ("NHP", "S2P2"):
        peer, spent, best = Peer(name, labels_of(taxi)), 0.0, float("inf")
        batches, validation = list(peer.batches(taxi["train"])), list(peer.batches(taxi["validation"]))
        for step, batch in enumerate(cycle(batches), start=1):
            began = time.perf_counter()
            peer.train_step(batch)
            spent += time.perf_counter() - began
            if step % len(batches) == 0 or spent >= PEER_SECONDS:
                best = min(best, peer.nll(validation))
            if spent >= PEER_SECONDS:
                break
        results[name] = {"nll": best}

    curve, shipped, began = [], SurFForEventForecasting.from_pretrained("surf-glq-loo"), time.perf_counter()

    def record(_: int, metrics: dict[str, float]) -> None:
        curve.append((time.perf_counter() - began, metrics["nll"]))

    shipped.fit(taxi["train"], taxi["validation"], max_seconds=PEER_SECONDS / 2, on_validation=record)
    for result in results.values():
        result["fit_seconds"] = next((seconds for seconds, nll in curve if nll <= result["nll"]), None)
    return results | {"fit": {"nll": min(nll for _, nll in curve)}}
