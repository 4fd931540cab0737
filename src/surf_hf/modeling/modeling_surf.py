"""The model that users hold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from surf_hf.modeling.network import SurFPreTrainedModel


class SurFForEventForecasting(SurFPreTrainedModel):
    training_record: dict[str, Any] | None = None

    def score(self, sequences, *, context=None):
        from surf_hf.forecasting import scoring, task

        return scoring.score(task.Task(self, sequences, context))
