"""Each head against the paper's formulas, SciPy's integrator and autograd."""

import itertools

import numpy as np
import pytest
import torch
from scipy import integrate, special
from support import HEADS, TINY

from surf_hf import SurFConfig, SurFForEventForecasting
from surf_hf.errors import NumericalError
from surf_hf.modeling.next_event.curves import solve_cumulative
from surf_hf.modeling.next_event.heads import MAX_SLOPE, knot_positions

FLOOR = 1e-4
X = np.array([1e-7, 0.01, 0.4, 1.0, 3.7, 20.0, 300.0])


def head_and_curve(name, seed=0):
    torch.manual_seed(seed)
    head = SurFForEventForecasting(SurFConfig(**TINY, head=name)).eval().wait_model.head.double()
    state = 6 * torch.randn(1, TINY["hidden_size"], dtype=torch.float64)
    return head, head.projection(state)[0].detach().numpy(), head(state, torch.tensor(FLOOR, dtype=torch.float64))


def at(method, x):
    return method(torch.tensor(np.atleast_1d(x))[None])[0].detach().numpy()


def softplus(values):
    return np.logaddexp(0, values)


def test_moe_matches_the_papers_formulas():
    _, raw, curve = head_and_curve("moe")
    w, gamma = softplus(raw).reshape(2, -1) + np.array([[0], [1e-4]])
    decayed = np.exp(-gamma * X[:, None])
    np.testing.assert_allclose(at(curve.intensity, X), FLOOR + decayed @ w)
    np.testing.assert_allclose(at(curve.cumulative, X), FLOOR * X + (1 - decayed) @ (w / gamma), rtol=1e-6)


def test_csb_matches_the_papers_formulas():
    _, raw, curve = head_and_curve("csb")
    alpha, beta, delta = raw.reshape(3, -1)
    alpha, beta = softplus(alpha), softplus(beta) + 1e-4
    inner = beta * X[:, None] + delta
    np.testing.assert_allclose(at(curve.intensity, X), FLOOR + special.expit(inner) @ (alpha * beta))
    np.testing.assert_allclose(
        at(curve.cumulative, X), FLOOR * X + (softplus(inner) - softplus(delta)) @ alpha, rtol=1e-6
    )


def test_glq_is_a_softplus_mlp_under_the_gauss_legendre_rule():
    head, raw, curve = head_and_curve("glq")
    slopes, output = MAX_SLOPE * head.slopes.tanh().detach().numpy(), head.output.detach().numpy()

    def intensity(x):
        return softplus(np.tanh(np.log1p(x)[:, None] * slopes + raw[:-1]) @ output + raw[-1])

    np.testing.assert_allclose(at(curve.intensity, X), FLOOR + intensity(X))
    ruled = [
        integrate.fixed_quad(lambda v: intensity(np.expm1(v)) * np.exp(v), 0, np.log1p(x), n=curve.points)[0] for x in X
    ]
    np.testing.assert_allclose(at(curve.cumulative, X), FLOOR * X + ruled)


def test_the_splines_log_intensity_is_linear_between_knots():
    _, raw, curve = head_and_curve("spline")
    knots = knot_positions(len(raw), curve.floor).numpy()
    np.testing.assert_allclose(np.log(at(curve.intensity, X)), np.interp(X, knots, np.log(FLOOR + np.exp(raw))))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", HEADS)
def test_the_cumulative_is_scipys_integral_of_the_intensity(name, seed):
    curve = head_and_curve(name, seed)[2]
    edges = np.unique(np.r_[knot_positions(32, curve.floor).numpy(), X])
    areas = [
        integrate.fixed_quad(lambda x: at(curve.intensity, x), a, b, n=80)[0] for a, b in itertools.pairwise(edges)
    ]
    np.testing.assert_allclose(at(curve.cumulative, edges[1:]), np.cumsum(areas), rtol=1e-6)
    assert at(curve.cumulative, 0.0) == 0
    assert (at(curve.intensity, X) >= FLOOR).all()


@pytest.mark.parametrize("name", HEADS)
def test_the_intensity_is_autograds_slope_of_the_cumulative(name):
    curve, x = head_and_curve(name)[2], torch.tensor(X)[None].requires_grad_()
    (slopes,) = torch.autograd.grad(curve.cumulative(x).sum(), x)
    np.testing.assert_allclose(slopes[0], at(curve.intensity, X), rtol=1e-5)


@pytest.mark.parametrize("name", HEADS)
def test_the_inverse_holds_from_no_noise_to_extreme_noise(name):
    curve, noise = head_and_curve(name)[2], np.array([0, 1e-14, 1e-3, 0.7, 5, 40, 1e4])
    np.testing.assert_allclose(at(curve.cumulative, at(curve.inverse, noise)), noise, rtol=1e-9)


@pytest.mark.parametrize("name", HEADS)
def test_the_quick_float32_inverse_of_sampling_is_within_its_tolerance(name):
    torch.manual_seed(0)
    head = SurFForEventForecasting(SurFConfig(**TINY, head=name)).eval().wait_model.head
    states, noise = torch.randn(200, TINY["hidden_size"]), torch.empty(200, 1).exponential_()
    with torch.no_grad():
        x = head(states, torch.tensor(FLOOR)).inverse(noise)
        exact = head(states.double(), torch.tensor(FLOOR, dtype=torch.float64)).cumulative(x.double())
    np.testing.assert_allclose(exact, noise, rtol=5e-4)


def test_newton_falls_back_to_bisection_on_a_staircase():
    def staircase(v):
        steps = torch.sigmoid((v[..., None] - torch.tensor([-20.0, 0.0, 30.0])) * 200)
        return steps.sum(-1) + 1e-9 * v.exp() ** 0.1, (200 * steps * (1 - steps)).sum(-1) + 1e-10 * v.exp() ** 0.1

    targets = torch.tensor([0.5, 1.5, 2.5], dtype=torch.float64)
    roots = solve_cumulative(staircase, targets, torch.full_like(targets, 7.0))
    np.testing.assert_allclose(roots.values, [-20, 0, 30], atol=1e-6)


@pytest.mark.parametrize(
    "broken", [lambda v: (v * torch.nan, v), lambda v: (v.sigmoid(), v.sigmoid() * (-v).sigmoid())]
)
def test_a_root_that_is_not_found_is_an_error(broken):
    with pytest.raises(NumericalError, match="did not converge for 1 of 1"):
        solve_cumulative(broken, torch.tensor([2.0], dtype=torch.float64), torch.zeros(1, dtype=torch.float64))
