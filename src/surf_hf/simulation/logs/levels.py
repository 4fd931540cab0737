"""How a level moves without repeating itself. Each function gives a factor for each of `days` days."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform, smooth_noise
from surf_hf.simulation.logs.calendars import YEAR

FASTEST_GROWTH = 1.2  # the logarithm of a steady trend's yearly factor: a little over threefold
WIDEST_TREND = 6.0  # the same over a whole table, so that neither end of a long one is empty
WIDEST_STEPS = 3.0  # steps turn back rather than take the level's logarithm further than this from its start


def autoregressive(rng: Generator, count: int, span: float) -> np.ndarray:
    """Noise of unit variance whose correlation falls by a factor of e in `span` steps."""
    size = 1 << int(count + 4 * span).bit_length()  # the filter is circular, so the ends are kept apart
    memory = np.exp(-1 / span)
    response = np.sqrt(1 - memory**2) / (1 - memory * np.exp(-2j * np.pi / size * np.arange(size // 2 + 1)))
    return np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * response)[:count]


def steady_trend(rng: Generator, days: int) -> np.ndarray:
    """Exponential or linear growth or decline that simply goes on."""
    yearly = log_uniform(rng, 0.03, FASTEST_GROWTH) if rng.random() < 0.5 else rng.uniform(0.1, FASTEST_GROWTH)
    change = min(yearly * days / YEAR, WIDEST_TREND)
    if rng.random() < 0.65:
        factors = np.exp(change * np.linspace(-0.5, 0.5, days))
    else:
        factors = np.linspace(np.exp(-min(change, 3.5)), 1, days)
    return factors if rng.random() < 0.68 else factors[::-1]


def changing_trend(rng: Generator, days: int) -> np.ndarray:
    """Growth or decline that saturates, bends, or reverses."""
    progress = np.linspace(0, 1, days)
    change = rng.choice([1, 1, -1]) * min(log_uniform(rng, 0.05, 1) * np.sqrt(days / YEAR), 3)
    match rng.integers(4):
        case 0:
            logs = 1 / (1 + np.exp((rng.random() - progress) * log_uniform(rng, 4, 25)))
        case 1:
            logs = -np.exp(-progress * log_uniform(rng, 1.5, 10))
        case 2:  # a new slope now and then
            bends = np.sort(rng.random(1 + rng.poisson(days / 700)))
            logs = np.cumsum(rng.normal(0.5, 1.2, len(bends) + 1)[np.searchsorted(bends, progress)]) / days
        case _:
            logs = np.cumsum(0.4 + 1.5 * smooth_noise(rng, days, log_uniform(rng, 90, 900))) / days
    return np.exp(change * logs)


def launch(rng: Generator, days: int) -> np.ndarray:
    """A start from nothing, with a ramp or a rush that fades; or the reverse, a fading away."""
    ages = np.arange(1.0, days + 1) - rng.choice([0, rng.uniform(0, 0.5)]) * days
    factors = -np.expm1(-ages.clip(0) / log_uniform(rng, 1, days / 2))
    match rng.integers(3):
        case 0:
            return factors
        case 1:
            return factors * (log_uniform(rng, 0.02, 0.7) + (1 + ages.clip(0) / log_uniform(rng, 3, 100)) ** -1.2)
    return np.maximum(factors[::-1], 0.01)


def steps(rng: Generator, days: int) -> np.ndarray:
    """Changes of up to tenfold that stay: one, or one every few months."""
    count = 1 + (rng.poisson(days / log_uniform(rng, 60, 400)) if rng.random() < 0.55 else 0)
    largest, level, levels = rng.uniform(0.25, np.log(10)), 0.0, [0.0]
    for size in largest * rng.uniform(0.3, 1, count) * rng.choice([-1, 1], count):
        level += size if abs(level + size) < WIDEST_STEPS else -size
        levels.append(level)
    return np.exp(levels)[np.searchsorted(np.sort(rng.uniform(0.1, 1, count)) * (days - 1), np.arange(days))]


def dips(rng: Generator, days: int) -> np.ndarray:
    """Slumps, and more rarely booms, from which the level comes back at once or by degrees."""
    logs = np.zeros(days)
    for start in rng.integers(days, size=1 + rng.poisson(days / 900)):
        ages, length = np.arange(days - start), log_uniform(rng, 2, rng.choice([14, 120]))
        shape = ages < length if rng.random() < 0.5 else np.exp(-ages / length)
        logs[start:] += rng.choice([-1, -1, 0.7]) * log_uniform(rng, 0.15, 1.8) * shape
    return np.exp(logs)


def freak_days(rng: Generator, days: int) -> np.ndarray:
    """Days of up to hundreds of times the level, which leave no trace."""
    factors = np.ones(days)
    count = 1 + (rng.poisson(days / log_uniform(rng, 100, 1000)) if rng.random() < 0.5 else 0)
    factors[rng.integers(days, size=count)] = 1 + log_uniform(rng, 2, 500) ** rng.uniform(0.6, 1, count)
    return factors


def echoing_spikes(rng: Generator, days: int) -> np.ndarray:
    """Bursts of attention that die away over days."""
    shocks = rng.lognormal(0, 1, days) * (rng.random(days) < log_uniform(rng, 0.002, 0.04))
    ages, span = np.arange(60), log_uniform(rng, 0.5, 7)
    echo = np.exp(-ages / span) if rng.random() < 0.5 else (1 + ages / span) ** -2.0
    return 1 + log_uniform(rng, 0.3, 10) * np.convolve(shocks, echo)[:days]


def wandering(rng: Generator, days: int, volatility: float) -> np.ndarray:
    """Unexplained swings over days, weeks and years. A day's logarithm varies by about `volatility`."""
    logs = rng.uniform(0.3, 0.9) * rng.standard_t(rng.choice([4, 8, 50]), days).clip(-6, 5)
    for shortest, longest, size in ((0.7, 5, 0.7), (5, 40, 0.5), (40, 400, 0.6)):
        if rng.random() < 0.7:
            logs += size * log_uniform(rng, 0.3, 1.5) * autoregressive(rng, days, log_uniform(rng, shortest, longest))
    if rng.random() < 0.6:
        logs += np.cumsum(rng.normal(size=days)) * min(log_uniform(rng, 0.01, 0.2), 1 / volatility / np.sqrt(days))
    factors = np.exp(volatility * logs)
    if rng.random() < 0.3:  # storms and strikes
        factors *= np.where(rng.random(days) < log_uniform(rng, 0.002, 0.03), rng.uniform(0.1, 0.8, days), 1)
    return factors
