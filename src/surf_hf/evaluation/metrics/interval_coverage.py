"""The share of outcomes inside their intervals, ends included, and the intervals' mean width."""

import datasets
import evaluate
import numpy as np

from surf_hf.evaluation import measures


class IntervalCoverage(evaluate.Metric):
    def _info(self) -> evaluate.MetricInfo:
        return evaluate.MetricInfo(
            description=__doc__,
            citation="",
            features=datasets.Features(
                {
                    "lower": datasets.Value("float64"),
                    "upper": datasets.Value("float64"),
                    "references": datasets.Value("float64"),
                }
            ),
        )

    def _compute(self, lower: list[float], upper: list[float], references: list[float]) -> dict[str, float]:
        width = float(np.mean(np.subtract(upper, lower)))
        return {"coverage": measures.coverage(lower, upper, references), "width": width}
