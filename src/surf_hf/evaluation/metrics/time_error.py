"""RMSE and MAE of predicted gaps."""

import datasets
import evaluate

from surf_hf.evaluation import measures


class TimeError(evaluate.Metric):
    def _info(self) -> evaluate.MetricInfo:
        return evaluate.MetricInfo(
            description=__doc__,
            citation="",
            features=datasets.Features(
                {"predictions": datasets.Value("float64"), "references": datasets.Value("float64")}
            ),
        )

    def _compute(self, predictions: list[float], references: list[float]) -> dict[str, float]:
        return {"rmse": float(measures.rmse(predictions, references)), "mae": measures.mae(predictions, references)}
