"""Negative log-likelihood per event, in nats: of times, of types, and of both."""

import datasets
import evaluate

from surf_hf.evaluation import measures


class EventNLL(evaluate.Metric):
    def _info(self) -> evaluate.MetricInfo:
        return evaluate.MetricInfo(
            description=__doc__,
            citation="",
            features=datasets.Features({"time_nll": datasets.Value("float64"), "mark_nll": datasets.Value("float64")}),
        )

    def _compute(self, time_nll: list[float], mark_nll: list[float]) -> dict[str, float]:
        return {
            "time_nll": measures.mean_nll(time_nll),
            "mark_nll": measures.mean_nll(mark_nll),
            "joint_nll": measures.mean_nll(time_nll, mark_nll),
        }
