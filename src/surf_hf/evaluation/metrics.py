"""The measures as modules of the `evaluate` library. They load offline."""

from __future__ import annotations

from typing import Any, get_type_hints

import datasets
import evaluate
import numpy as np

from surf_hf.errors import InputError
from surf_hf.evaluation import measures

Numbers = list[float]
Labels = list[str]
FEATURES = {
    Numbers: datasets.Value("float64"),
    Labels: datasets.Value("string"),
    list[Numbers]: datasets.List(datasets.Value("float64")),
    list[Labels]: datasets.List(datasets.Value("string")),
}


class _Metric(evaluate.Metric):
    """Its inputs are the lists that its `_compute` takes, and its description is its docstring."""

    def _info(self) -> evaluate.MetricInfo:
        inputs = {name: FEATURES[kind] for name, kind in get_type_hints(self._compute).items() if kind in FEATURES}
        return evaluate.MetricInfo(description=self.__doc__, citation="", features=datasets.Features(inputs))


class TimeError(_Metric):
    """RMSE and MAE of predicted gaps."""

    def _compute(self, predictions: Numbers, references: Numbers) -> dict[str, float]:
        return {"rmse": float(measures.rmse(predictions, references)), "mae": measures.mae(predictions, references)}


class TypeAccuracy(_Metric):
    """The percentage of types predicted correctly."""

    def _compute(self, predictions: Labels, references: Labels) -> dict[str, float]:
        return {"accuracy": float(measures.accuracy(predictions, references))}


class EventNLL(_Metric):
    """Negative log-likelihood per event, in nats: of times, of types, and of both."""

    def _compute(self, time_nll: Numbers, mark_nll: Numbers) -> dict[str, float]:
        parts = {"time_nll": [time_nll], "mark_nll": [mark_nll], "joint_nll": [time_nll, mark_nll]}
        return {name: measures.mean_nll(*columns) for name, columns in parts.items()}


class ResidualKS(_Metric):
    """The Kolmogorov-Smirnov distance of the rescaled gaps from Exp(1)."""

    def _compute(self, residuals: Numbers) -> dict[str, float]:
        return {"ks": measures.residual_ks(residuals)}


class IntervalCoverage(_Metric):
    """The share of outcomes inside their intervals, ends included, and the intervals' mean width."""

    def _compute(self, lower: Numbers, upper: Numbers, references: Numbers) -> dict[str, float]:
        width = float(np.mean(np.subtract(upper, lower)))
        return {"coverage": measures.coverage(lower, upper, references), "width": width}


class HorizonError(_Metric):
    """RMSE of the gap and percentage accuracy of the type at each step ahead. Inputs have one row a sequence."""

    def _compute(
        self, predicted_gaps: list[Numbers], predicted_marks: list[Labels], gaps: list[Numbers], marks: list[Labels]
    ) -> dict[str, Any]:
        return {
            "rmse": measures.rmse(predicted_gaps, gaps, axis=0).tolist(),
            "accuracy": measures.accuracy(predicted_marks, marks, axis=0).tolist(),
        }


class OTD(_Metric):
    """The mean optimal transport distance between predicted and true continuations. Inputs have one row a sequence."""

    def _compute(
        self,
        predicted_gaps: list[Numbers],
        predicted_marks: list[Labels],
        gaps: list[Numbers],
        marks: list[Labels],
        costs: tuple[float, ...] = measures.OTD_COSTS,
    ) -> dict[str, float]:
        return {"otd": float(measures.transport_distances(predicted_gaps, predicted_marks, gaps, marks, costs).mean())}


METRICS = {evaluate.naming.camelcase_to_snakecase(metric.__name__): metric for metric in _Metric.__subclasses__()}


def load_metric(name: str) -> evaluate.EvaluationModule:
    if name not in METRICS:
        raise InputError(f"Unknown metric {name!r}. Choose from: {', '.join(METRICS)}.")
    return METRICS[name](keep_in_memory=True)
