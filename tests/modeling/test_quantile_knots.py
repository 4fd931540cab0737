import numpy as np
import torch
from scipy import stats

from surf_hf.modeling.horizon.network import mean_if_any
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets, knot_scores, pinball_loss, quantiles_at


def test_zero_outputs_are_a_standard_normal_at_any_level():
    levels = torch.tensor([0.001, 0.1, 0.37, 0.5, 0.999])
    found = quantiles_at(knot_offsets(torch.zeros(1, NUM_KNOTS + 1)), levels)[0]
    np.testing.assert_allclose(found, stats.norm.ppf(levels), atol=1e-4)


def test_the_loss_is_least_at_the_true_quantiles():
    outcomes = torch.tensor(stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000))
    knots = torch.tensor(stats.expon.ppf(stats.norm.cdf(knot_scores(outcomes))), requires_grad=True)
    pinball_loss(knots, outcomes).mean().backward()
    assert knots.grad.abs().max() < 1e-4


def test_the_mean_given_any_event_is_that_of_a_truncated_poisson():
    paces = np.array([0.01, 1.0, 20.0])
    np.testing.assert_allclose(mean_if_any(torch.tensor(paces)), paces / stats.poisson.sf(0, paces), rtol=1e-5)
