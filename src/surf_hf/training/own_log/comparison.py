"""Compares weights with the starting ones on the later part of the log."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from surf_hf.features.batches import Arrays
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.training.fit_job import is_beyond_noise
from surf_hf.training.own_log.errors import errors_of

MIN_GAIN = 0.01  # of the error, over all questions. Less is not worth the risk
MAX_LOSS = 0.02  # of any one question's error
GAIN = "gain/"  # starts the name of a question's metric


class Comparison:
    """Call it with a model, for its validation metrics. `groups` are the folds' episodes, and then the far ones."""

    def __init__(self, start: SurFPreTrainedModel, groups: list[list[Arrays]]) -> None:
        self.groups = groups
        self.before = self._errors(start)

    def __call__(self, model: SurFPreTrainedModel) -> dict[str, float]:
        return compared(self.before, self._errors(model))

    def _errors(self, model: SurFPreTrainedModel) -> pd.DataFrame:
        return pd.DataFrame([pd.DataFrame([errors_of(model, each) for each in group]).sum() for group in self.groups])


def compared(before: pd.DataFrame, after: pd.DataFrame) -> dict[str, float]:
    """Of errors by group and question. A gain is the share of the error that went, the near and the far alike."""
    questions = before.columns[(before.iloc[:-1].sum() > 0) & (before.iloc[-1] > 0)]
    if questions.empty:
        return {"loss": 0.0, "is_better": 0.0}
    old, new = before[questions].to_numpy(), after[questions].to_numpy()
    floor = 0.1 * old[:-1].mean(0)  # a fold in which next to nothing happened says little
    by_fold = np.log((old[:-1] + floor) / (new[:-1] + floor)).mean(1)
    near, far = np.log(old[:-1].sum(0) / new[:-1].sum(0)), np.log(old[-1] / new[-1])
    gains = -np.expm1(-(near + far) / 2)
    is_better = is_beyond_noise(by_fold) and far.mean() > 0 and gains.mean() > MIN_GAIN and gains.min() > -MAX_LOSS
    metrics = {GAIN + question: float(gain) for question, gain in zip(questions, gains, strict=True)}
    return {"loss": -float(gains.mean()), "is_better": float(is_better), **metrics}


def gains_in(metrics: Mapping[str, float]) -> dict[str, float]:
    return {name.removeprefix(GAIN): gain for name, gain in metrics.items() if name.startswith(GAIN)}
