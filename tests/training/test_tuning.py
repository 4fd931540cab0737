import sys

import optuna
import pytest
from serialization.hub.examples import load_script
from support import random_sequences

from surf_hf.errors import MissingExtraError

tune = load_script("tune").tune


def test_the_search_uses_tpe_and_median_pruning_and_resumes_from_storage(tmp_path):
    options = {"head": "csb", "trials": 1, "seconds_per_trial": 0.3, "storage": f"sqlite:///{tmp_path}/study.db"}
    for _ in range(2):
        study = tune(random_sequences(0), random_sequences(1), **options)
    assert (type(study.sampler), type(study.pruner)) == (optuna.samplers.TPESampler, optuna.pruners.MedianPruner)
    assert len(study.trials) == 2
    assert set(study.best_params) == {"hidden_size", "num_hidden_layers", "num_basis", "learning_rate", "batch_events"}
    assert 1 < study.best_value < 4


def test_without_optuna_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(MissingExtraError, match="'tune' extra"):
        tune([], [])
