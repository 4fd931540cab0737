"""Models, records and helpers for the tests of checkpoints, cards and the Hub."""

import importlib.util
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from support import random_sequences, tiny_model

from surf_hf import SurFTokenizer
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.serialization.checkpoint_files import to_arrays
from surf_hf.training.recipe import Recipe
from surf_hf.training.state import Progress

ROOT = Path(__file__).parents[3]


def pretraining_record(corpora=("bakery_sales",), held_out=("git_commits",), started_from=None, init_from=None):
    return {
        "kind": "pretraining",
        "recipe": asdict(Recipe(init_from=init_from)) | {"simulated_share": 0.4},
        "corpora": dict.fromkeys(corpora, 1000),
        "held_out": list(held_out),
        "world_size": 2,
        "device": "cpu",
        "threads": 1,
        "mixed_precision": "no",
        "progress": asdict(Progress(step=13000, events=41_000_000, seconds=5400.0)),
        "started_from": started_from,
    }


def finetuning_record(base_model="surf-glq-loo", best_step=25):
    validations = [{"step": step, "loss": nll, "nll": nll} for step, nll in ((0, 2.5), (25, 2.125), (50, 2.25))]
    return {
        "kind": "finetuning",
        "base_model": base_model,
        "options": {"from_scratch": False},
        "train_events": 1200,
        "validation_events": 200,
        "progress": asdict(Progress(step=50, events=51_200, seconds=9.0, best_step=best_step, validations=validations)),
        "started_from": pretraining_record(),
    }


def fine_tuned_model(seed=0, labels="abc", **settings):
    """What `fit` returns, without the training."""
    model = tiny_model(seed, labels=list(labels), has_memory=True, **settings)
    model.memory = ContextStatistics.of(
        SurFTokenizer(labels).streams(random_sequences(seed, labels=labels)), len(labels)
    )
    model.training_record = finetuning_record()
    return model


def is_same_model(first, second):
    def arrays(model):
        memory = {} if model.memory is None else to_arrays(model.memory, model.config.format)
        return memory | {name: weight.to(torch.float64).numpy() for name, weight in model.state_dict().items()}

    ours, theirs = arrays(first), arrays(second)
    return (
        (first.config.labels, first.training_record) == (second.config.labels, second.training_record)
        and ours.keys() == theirs.keys()
        and all(np.array_equal(ours[name], theirs[name]) for name in ours)
    )


def run_snippet(card):
    """The variables that the card's Python block leaves."""
    variables = {}
    exec(re.search(r"^```python\n(.*?)^```$", card, re.DOTALL | re.MULTILINE)[1], variables)
    return variables


def load_script(name):
    spec = importlib.util.spec_from_file_location(name, ROOT / "scripts" / f"{name}.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    return script
