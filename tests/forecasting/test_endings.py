import numpy as np
import pytest

from surf_hf.forecasting.endings import any_seen_to_end, have_closed, have_ended, ids_end
from surf_hf.sequences.timeline import Timeline


def until(now, times, owners, codes):
    order = np.lexsort((codes, times))
    order = order[times[order] <= now]
    log = Timeline(times=times[order], codes=codes[order], owners=owners[order]).by_id()
    return log, np.full(len(log), now)


def loyal(visits, seed=0, size=400):
    rng = np.random.default_rng(seed)
    owners = np.arange(size).repeat(rng.poisson(visits * rng.lognormal(-0.5, 1, size)))
    return rng.uniform(0, 100, len(owners)), owners, rng


def cases(steps=3, size=400):
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 100, (size, 1)) + rng.gamma(4, 0.5, (size, steps)).cumsum(1)
    return times.ravel(), np.arange(size).repeat(steps), np.tile(np.arange(steps), size)


@pytest.mark.parametrize("visits", [0.7, 3, 30])
@pytest.mark.parametrize("products", [1, 4, 80])
@pytest.mark.parametrize("lines", [1, 3])
def test_customers_who_never_leave_are_not_seen_to_end(visits, products, lines):
    times, owners, rng = loyal(visits)
    log, nows = until(100.0, times.repeat(lines), owners.repeat(lines), rng.integers(products, size=lines * len(times)))
    assert not any_seen_to_end(log, nows)
    assert not ids_end(log, nows)


def test_a_product_that_has_just_come_out_closes_nothing():
    times, owners, rng = loyal(5, size=2000)
    log, _ = until(100.0, times, owners, np.where(times > 98.5, 3, rng.integers(3, size=len(times))))
    assert not have_closed(log).any()


@pytest.mark.parametrize("steps", [2, 3, 6])
@pytest.mark.parametrize("is_young", [False, True])
def test_just_the_closed_cases_have_ended(steps, is_young):
    times, owners, codes = cases(steps)
    log, nows = until(np.sort(times[codes == steps - 1])[7] if is_young else 100.0, times, owners, codes)
    assert have_ended(log, nows).tolist() == (log.lengths == steps).tolist()
    assert any_seen_to_end(log, nows)
    assert is_young or ids_end(log, nows)


def test_a_stuck_case_has_not_ended():
    times, owners, codes = cases()
    times[(owners < 5) & (codes > 0)] = np.inf
    log, nows = until(100.0, times, owners, codes)
    assert not have_ended(log, nows)[:5].any()


def test_cases_with_no_types_end_by_their_silence():
    times, owners, codes = cases()
    log, nows = until(100.0, times, owners, 0 * codes)
    ended = have_ended(log, nows)
    assert ended[log.last_times < 90].all()
    assert (log.lengths[ended] == 3).mean() > 0.99
    assert ids_end(log, nows)


def test_buyers_who_mostly_come_once_or_in_one_short_spell_are_not_cases():
    rng = np.random.default_rng(0)
    owners = np.arange(600).repeat(np.where(rng.random(600) < 0.6, 1, rng.integers(2, 9, 600)))
    times = rng.uniform(0, 100, 600)[owners] + rng.exponential(0.5, len(owners))
    assert not ids_end(*until(100.0, times, owners, rng.integers(5, size=len(owners))))
