import numpy as np
import pytest

from surf_hf.forecasting.next_event.two_clocks import slope_towards

HOURS = np.arange(24 * 400)
RATES = np.where((HOURS % 24 >= 9) & (HOURS % 24 < 17), 2.9, 0.05)
READINGS = np.r_[0, RATES.cumsum()[:-1]]


class OfficeClock:
    """In hours, from a midnight."""

    def rate(self, _, waits):
        return RATES[waits.astype(int)]

    def elapsed(self, _, waits):
        return np.interp(waits, HOURS, READINGS)

    def wait_for(self, _, elapsed):
        return np.interp(elapsed, READINGS, HOURS)


@pytest.mark.parametrize("wall_slope", [0.0, 0.2, 1.0])
@pytest.mark.parametrize("size", [0.3, 1e-8])
def test_one_step_gains_what_was_asked_across_nights(wall_slope, size):
    rng, clock = np.random.default_rng(0), OfficeClock()
    waits, rise = rng.uniform(100, 2000, 500), size * rng.uniform(-1, 1, 500)
    elapsed = clock.elapsed(None, waits)
    step = rise / slope_towards(clock, None, waits, elapsed, np.full(500, wall_slope), np.ones(500), rise)
    gained = wall_slope * step + np.log(clock.elapsed(None, waits * np.exp(step)) / elapsed)
    assert np.abs(gained - rise).max() < 0.05 * size and np.median(np.abs(gained - rise)) < 1e-5 * size
