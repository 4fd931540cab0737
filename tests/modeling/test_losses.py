"""Each loss is minimised over free outputs, on labels from a known law. The answer must be that law's."""

import numpy as np
import pytest
import torch
from scipy import stats

from surf_hf.features.horizon.layout import CURVES, ENDS, LENGTHS, NUM_SEGMENTS, STARTS
from surf_hf.modeling.count.network import NUM_PERIODS, NUM_TOTALS, CountPrediction, count_loss
from surf_hf.modeling.horizon.loss import horizon_loss
from surf_hf.modeling.horizon.network import HorizonPrediction, log_count_knots, mean_if_any
from surf_hf.modeling.horizon.timer_layers import SHAPE_SIZES
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets, knot_scores, pinball_loss, quantiles_at

LEVELS = torch.tensor([0.1, 0.5, 0.9])
RATE, STAYING, MEAN_VALUE, TYPE_SHARE = 12.0, 0.7, 1.5, 0.8


def minimised(loss, parameters, steps):
    optimizer = torch.optim.Adam(parameters, betas=(0.8, 0.95))
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.15 * (1 - step / steps)
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()


@pytest.mark.parametrize("law", [stats.poisson(6), stats.nbinom(5, 0.1)], ids=["poisson", "overdispersed"])
def test_the_count_loss_is_least_at_the_true_mean_and_quantiles(law):
    rng, shape = np.random.default_rng(0), (300, NUM_PERIODS + NUM_TOTALS)
    labels = {"count_outcomes": law.rvs(shape, rng), "count_dither": rng.random(shape)}
    labels = {name: torch.tensor(array, dtype=torch.float32) for name, array in labels.items()}
    log_mean, knots = torch.ones((), requires_grad=True), torch.zeros(NUM_KNOTS + 1, requires_grad=True)

    def predicted():
        return CountPrediction(log_mean.exp().expand(shape), (4 + knot_offsets(knots)).expand(*shape, -1))

    minimised(lambda: count_loss(predicted(), labels), [log_mean, knots], 120)
    assert log_mean.exp().item() == pytest.approx(law.mean(), rel=0.02)
    found = quantiles_at(predicted().roots[0, 0].detach(), LEVELS) ** 2 - 0.5
    np.testing.assert_allclose(found, law.ppf(LEVELS), rtol=0.04, atol=0.6)


def horizon_labels(watched_until, events_of, size=1200):
    """As `horizon_example` makes them, of ids that were watched until different times."""
    rng = np.random.default_rng(0)
    ends, even = watched_until(rng, size), rng.random((size, NUM_SEGMENTS))
    whole = [events_of(rng) for _ in range(size)]
    seen = [times[times <= end] for times, end in zip(whole, ends, strict=True)]
    counts = np.array([np.histogram(times, np.r_[0, ENDS])[0] for times in seen])
    early = np.array([np.searchsorted(t, STARTS + e * LENGTHS) for t, e in zip(seen, even, strict=True)])
    is_first_type = rng.random(counts.shape) < TYPE_SHARE
    labels = {
        "id_weights": np.ones(size),
        "id_watched": np.clip((ends[:, None] - STARTS) / LENGTHS, 0, 1),
        "id_counts": counts,
        "id_dither": rng.random(counts.shape) - 0.5,
        "id_value_sums": rng.gamma(4 * counts + 1e-9, MEAN_VALUE / 4),
        "id_has_values": np.ones(size),
        "id_values": np.ones((size, 1)),
        "id_remaining": [times.max(initial=0) for times in seen],
        "id_finished": [len(part) == len(times) for part, times in zip(seen, whole, strict=True)],
        "id_type_chances": np.dstack([is_first_type, ~is_first_type]),
        "id_probe_even": even,
        "id_probe_counts": early - (counts.cumsum(1) - counts),
        "id_probe_shares": np.repeat(even[..., None], len(CURVES), 2),
    }
    return {name: torch.tensor(np.asarray(array), dtype=torch.float32) for name, array in labels.items()}


def best_horizon(labels):
    sizes = {"first": 1, "last": 1, "rate": 1, "value": 1, "type": 2, "count": NUM_KNOTS + 1, "shape": sum(SHAPE_SIZES)}
    free = {name: torch.zeros(NUM_SEGMENTS, size, requires_grad=True) for name, size in sizes.items()}
    lengths = torch.tensor(LENGTHS, dtype=torch.float32)

    def predicted(size):
        first, last, rate, value = (free[name][:, 0].exp() for name in ("first", "last", "rate", "value"))
        shapes = torch.cat([part.softmax(1) for part in free["shape"].split(SHAPE_SIZES, 1)], 1)
        parts = [first * lengths, last * lengths, (rate * lengths).cumsum(0), value, free["type"].softmax(1)]
        parts += [knot_offsets(free["count"]), knot_offsets(free["count"].detach()), shapes]
        return HorizonPrediction(*(part.expand(size, *part.shape) for part in parts))

    minimised(lambda: horizon_loss(predicted(len(labels["id_counts"])), labels), list(free.values()), 70)
    with torch.no_grad():
        return predicted(1)


def shoppers(rng):
    """Some have left, and the others come at one rate for half a span."""
    return np.sort(rng.uniform(0, 0.5, rng.poisson(RATE / 2))) if rng.random() < STAYING else np.zeros(0)


@pytest.mark.parametrize("censored", [False, True])
def test_the_horizon_loss_is_least_at_the_true_law_however_soon_the_log_ends(censored):
    found = best_horizon(
        horizon_labels(lambda rng, n: rng.uniform(0.05, 1.2, n) if censored else np.full(n, 20.0), shoppers)
    )
    segments = np.flatnonzero((ENDS > 0.09) & (ENDS < 0.5))
    chances = -torch.expm1(-found.first_hazards[0].cumsum(0))[segments]
    if_any = mean_if_any(found.paces)[0, segments]
    np.testing.assert_allclose(chances, STAYING * -np.expm1(-RATE * ENDS[segments]), atol=0.04)
    np.testing.assert_allclose(chances * if_any, STAYING * RATE * ENDS[segments], rtol=0.08)
    np.testing.assert_allclose(found.mean_values[0, segments], MEAN_VALUE, rtol=0.06)
    np.testing.assert_allclose(found.type_weights[0, segments, 0], TYPE_SHARE, atol=0.07)

    law = stats.poisson(RATE * ENDS[segments[-1]])
    counts = quantiles_at(log_count_knots(if_any[-1], found.count_offsets[0, segments[-1]]), LEVELS).exp()
    np.testing.assert_allclose(counts, law.ppf(law.pmf(0) + law.sf(0) * LEVELS.numpy()), atol=0.7)


@pytest.mark.parametrize("censored", [False, True])
def test_a_case_that_outlasts_the_log_does_not_count_as_ended(censored):
    def case(rng):
        return np.array([1e-5, 1e-5 + rng.exponential(0.3)])

    ends = np.flatnonzero((ENDS > 0.09) & (ENDS < 1.1))
    # Logs end at the segments' own edges, where a censored case says just that it outlasted one.
    found = best_horizon(
        horizon_labels(lambda rng, n: rng.choice(ENDS[ends], n) if censored else np.full(n, 20.0), case)
    )
    ended = -torch.expm1(-found.last_hazards[0].cumsum(0))[ends]
    np.testing.assert_allclose(ended, -np.expm1(-ENDS[ends] / 0.3), atol=0.05)


def test_the_horizon_loss_prefers_the_curve_that_has_a_timers_step():
    timer, segment = 0.2, int(np.searchsorted(ENDS, 0.2))
    labels = horizon_labels(lambda _, n: np.full(n, 20.0), lambda _: np.array([timer]), 200)
    has_passed = STARTS[segment] + labels["id_probe_even"][:, segment] * LENGTHS[segment] > timer
    labels["id_probe_shares"][:, segment, CURVES.index("next")] = has_passed.float()
    first, _, last = best_horizon(labels).shape_weights[0, segment].split(SHAPE_SIZES)
    assert first[1] > 0.95
    assert last[2] > 0.95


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
