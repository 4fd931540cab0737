"""The Kolmogorov-Smirnov distance of the rescaled gaps from Exp(1)."""

import datasets
import evaluate

from surf_hf.evaluation.measures import residual_ks


class ResidualKS(evaluate.Metric):
    def _info(self) -> evaluate.MetricInfo:
        return evaluate.MetricInfo(
            description=__doc__, citation="", features=datasets.Features({"residuals": datasets.Value("float64")})
        )

    def _compute(self, residuals: list[float]) -> dict[str, float]:
        return {"ks": residual_ks(residuals)}
