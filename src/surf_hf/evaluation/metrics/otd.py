"""The mean optimal transport distance between predicted and true continuations. Inputs have one row a sequence."""

import datasets
import evaluate
import numpy as np

from surf_hf.evaluation import measures


class OTD(evaluate.Metric):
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
        costs: tuple[float, ...] = measures.OTD_COSTS,
    ) -> dict[str, float]:
        rows = zip(predicted_gaps, predicted_marks, gaps, marks, strict=True)
        distances = [
            measures.transport_distance(np.cumsum(a), a_marks, np.cumsum(b), b_marks, costs)
            for a, a_marks, b, b_marks in rows
        ]
        return {"otd": float(np.mean(distances))}
