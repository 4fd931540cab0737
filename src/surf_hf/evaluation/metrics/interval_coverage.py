"""The share of outcomes inside their intervals, ends included, and the intervals' mean width."""

import datasets
import evaluate
import numpy as np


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
        inside = np.less_equal(lower, references) & np.less_equal(references, upper)
        return {"coverage": float(np.mean(inside)), "width": float(np.mean(np.subtract(upper, lower)))}
