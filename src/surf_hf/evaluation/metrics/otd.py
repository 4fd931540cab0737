"""The mean optimal transport distance between predicted and true continuations. Inputs have one row a sequence."""

import datasets
import evaluate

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
        return {"otd": float(measures.transport_distances(predicted_gaps, predicted_marks, gaps, marks, costs).mean())}
