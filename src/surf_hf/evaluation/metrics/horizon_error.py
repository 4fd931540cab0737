"""RMSE of the gap and percentage accuracy of the type at each step ahead. Inputs have one row a sequence."""

import datasets
import evaluate

from surf_hf.evaluation import measures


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
            "rmse": measures.rmse(predicted_gaps, gaps, axis=0).tolist(),
            "accuracy": measures.accuracy(predicted_marks, marks, axis=0).tolist(),
        }
