"""Tiny models and small logs that many tests share."""

import numpy as np
import torch

from surf_hf import SurFConfig, SurFForEventForecasting
from surf_hf.checkpoints import shipped_checkpoints

HEADS = ["moe", "csb", "glq", "spline"]
TINY = {
    "hidden_size": 16,
    "intermediate_size": 32,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "type_hidden_size": 8,
    "head_hidden_size": 8,
    "num_tower_layers": 1,
    "horizon_hidden_size": 8,
    "count_hidden_size": 8,
    "lookback": 16,
    "window": 48,
    "context_events": 4,
}
# The paper's own model reads units and labels, so the laws do not bind it.
GENERAL_CHECKPOINTS = [name for name in shipped_checkpoints() if name != "surf-glq-paper"]


def tiny_model(seed=0, **settings):
    torch.manual_seed(seed)
    return SurFForEventForecasting(SurFConfig(**TINY | settings)).eval()


def random_sequence(seed, length=30, labels="abc"):
    rng = np.random.default_rng(seed)
    return {
        "time": np.cumsum(rng.lognormal(size=length)),
        "mark": [labels[k] for k in rng.integers(len(labels), size=length)],
    }


def random_sequences(seed, count=4, length=30, labels="abc"):
    return [random_sequence([seed, number], length, labels) for number in range(count)]


def assert_close(name, actual, expected, tolerance):
    """NaN, which a score is before there is a time scale, matches only NaN."""
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, err_msg=name)
