"""Metrics as `evaluate` modules, one file each. They load offline."""

from __future__ import annotations

from pathlib import Path

import evaluate

from surf_hf.errors import InputError

METRICS = {path.stem: path for path in sorted(Path(__file__).parent.glob("[!_]*.py"))}


def load_metric(name: str) -> evaluate.EvaluationModule:
    if name not in METRICS:
        raise InputError(f"Unknown metric {name!r}. Choose from: {', '.join(METRICS)}.")
    return evaluate.load(str(METRICS[name]), keep_in_memory=True)
