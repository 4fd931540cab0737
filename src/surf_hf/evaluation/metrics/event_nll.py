"""Negative log-likelihood per event, in nats: of times, of types, and of both."""

import datasets
import evaluate
import numpy as np


class EventNLL(evaluate.Metric):
    def _info(self) -> evaluate.MetricInfo:
        return evaluate.MetricInfo(
            description=__doc__,
            citation="",
            features=datasets.Features({"time_nll": datasets.Value("float64"), "mark_nll": datasets.Value("float64")}),
        )

    def _compute(self, time_nll: list[float], mark_nll: list[float]) -> dict[str, float]:
        time, mark = float(np.mean(time_nll)), float(np.mean(mark_nll))
        return {"time_nll": time, "mark_nll": mark, "joint_nll": time + mark}
