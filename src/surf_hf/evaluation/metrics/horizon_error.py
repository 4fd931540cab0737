"""RMSE of the gap and percentage accuracy of the type at each step ahead. Inputs have one row a sequence."""

import datasets
import evaluate
import numpy as np


class HorizonError(evaluate.Metric):
    def _info(self) -> evaluate.MetricInfo:
        return evaluate.MetricInfo(
            description=__doc__,
            citation="",
            features=datasets.Features(
                {
                    "predicted_gaps": datasets.List(datasets.Value("float64")),
                    "predicted_marks": datasets.List(datasets.Value("string")),
                    "gaps": datasets.List(datasets.Value("float64")),
                    "marks": datasets.List(datasets.Value("string")),
                }
            ),
        )

    def _compute(
        self,
        predicted_gaps: list[list[float]],
        predicted_marks: list[list[str]],
        gaps: list[list[float]],
        marks: list[list[str]],
    ) -> dict[str, list[float]]:
        return {
            "rmse": np.sqrt(np.mean(np.subtract(predicted_gaps, gaps) ** 2, axis=0)).tolist(),
            "accuracy": (100 * np.mean(np.equal(predicted_marks, marks), axis=0)).tolist(),
        }
