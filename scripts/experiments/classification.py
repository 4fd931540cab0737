"""Which customers will lapse? The classifier from pretrained and from random weights, beside LightGBM.

--data-dir holds the log, a Parquet file with the columns id and time. A customer has lapsed who does not come in the
next sixth of the log's time. Models learn from the fifth sixth, and are tested on the last.
"""

from argparse import Namespace
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from common import Experiment
from datasets import Dataset
from scipy import special, stats
from transformers import PrinterCallback, Trainer, TrainingArguments, set_seed

from surf_hf import SurFCollator, SurFConfig, SurFTokenizer
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER
from surf_hf.classification import SurFForSequenceClassification
from surf_hf.serialization.cards.digest import next_event_digest

LOG, LABELLED, SEEDS = "online_retail", (200, 2000), (0, 1, 2)
RATES = {"pretrained": (3e-4, 2e-3), "random": (3e-4, 2e-3), "lightgbm": (0.02, 0.1)}
EPOCHS, MIN_STEPS, MAX_EVENTS, MAX_TESTED = 2, 40, 64, 2000


@cache
def customers(data_dir: Path, sixths: int) -> list[dict[str, Any]]:
    """Returns each customer's days with a purchase up to that many sixths of the log, and whether they then lapsed."""
    log = pd.read_parquet(data_dir / f"{LOG}.parquet")
    days = log.assign(day=(log.time.dt.floor("D") - log.time.min().floor("D")).dt.days).drop_duplicates(["id", "day"])
    now, end = (days.day.max() * number // 6 for number in (sixths, sixths + 1))
    returned = set(days.id[days.day.between(now + 1, end)])
    return [
        {"time": np.sort(own.day.to_numpy(float))[-MAX_EVENTS:], "end": now + 0.5, "label": int(name not in returned)}
        for name, own in days[days.day <= now].groupby("id")
    ]


def counts_and_recency(rows: list[dict[str, Any]]) -> np.ndarray:
    ages = [row["end"] - row["time"] for row in rows]
    return np.array([[len(age), age[-1], age[0], *((age <= span).sum() for span in (30, 90, 180))] for age in ages])


def boosted(train: list, validation: list, test: list, rate: float) -> list[np.ndarray]:
    import lightgbm

    fitted, held = (lightgbm.Dataset(counts_and_recency(r), [x["label"] for x in r]) for r in (train, validation))
    options = {"objective": "binary", "num_leaves": 7, "learning_rate": rate, "verbose": -1, "num_threads": 1}
    model = lightgbm.train(options, fitted, 500, [held], callbacks=[lightgbm.early_stopping(30, verbose=False)])
    return [model.predict(counts_and_recency(rows)) for rows in (validation, test)]


def neural(model: Any, splits: list[list], context: list, rate: float, steps: int, seed: int) -> list[np.ndarray]:
    tokenizer = SurFTokenizer.from_pretrained(DEFAULT_CHECKPOINT)
    train, *others = (tokenizer.tokenize(Dataset.from_list(rows)) for rows in splits)
    sizes = {"per_device_train_batch_size": 32, "per_device_eval_batch_size": 256}
    quiet = {"save_strategy": "no", "report_to": [], "disable_tqdm": True, "dataloader_pin_memory": False}
    with TemporaryDirectory() as folder:
        options = TrainingArguments(folder, max_steps=steps, learning_rate=rate, seed=seed, **sizes, **quiet)
        trainer = Trainer(model, options, SurFCollator(model, tokenizer, context), train)
        trainer.remove_callback(PrinterCallback)
        trainer.train()
        return [special.softmax(trainer.predict(rows).predictions, 1)[:, 1] for rows in others]


def lapses(arguments: Namespace, labelled: int, method: str, rate: float, seed: int) -> dict[str, float]:
    """A fifth of the labelled customers choose the rate, and when LightGBM stops."""
    set_seed(seed)
    earlier, later = customers(arguments.data_dir, 4), customers(arguments.data_dir, 5)
    known = [earlier[row] for row in np.random.default_rng(seed).permutation(len(earlier))[:labelled]]
    test = [later[row] for row in np.random.default_rng(0).permutation(len(later))[:MAX_TESTED]]
    splits = [known[len(known) // 5 :], known[: len(known) // 5], test]
    if method == "lightgbm":
        chances = boosted(*splits, rate)
    else:
        model = SurFForSequenceClassification.from_pretrained(DEFAULT_CHECKPOINT)
        model = model if method == "pretrained" else SurFForSequenceClassification(SurFConfig())
        steps = max(round(arguments.budget * max(EPOCHS * len(splits[0]) / 32, MIN_STEPS)), 1)
        chances = neural(model, splits, earlier, rate, steps, seed)
    truths = [np.array([row["label"] for row in rows], bool) for rows in splits[1:]]
    losses = [float(-np.log(np.where(truth, p, 1 - p)).mean()) for truth, p in zip(truths, chances, strict=True)]
    lapsed, stayed = chances[1][truths[1]], chances[1][~truths[1]]
    auc = stats.mannwhitneyu(lapsed, stayed).statistic / len(lapsed) / len(stayed)
    return {"validation_loss": losses[0], "log_loss": losses[1], "auc": float(auc)}


if __name__ == "__main__":
    experiment, results = Experiment("classification", __doc__), {}
    for labelled, method in product(LABELLED, RATES):
        runs = experiment.run(lapses, product([labelled], [method], RATES[method], SEEDS))[labelled][method]
        by_rate = {rate: pd.DataFrame(by_seed).T for rate, by_seed in runs.items()}
        rate = min(by_rate, key=lambda each: by_rate[each].validation_loss.mean())
        figures = {"rate": rate, **by_rate[rate].mean(), "auc_range": float(np.ptp(by_rate[rate].auc))}
        results.setdefault(labelled, {})[method] = figures
    experiment.save({"weights": next_event_digest(FOLDER / DEFAULT_CHECKPOINT), "log": LOG, "labelled": results})
