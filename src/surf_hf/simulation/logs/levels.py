"""How a daily level moves: trends, shocks and cycles, each a factor for every day, and the levels made of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, smooth_noise, spells
from surf_hf.simulation.logs.calendars import YEAR, paydays, random_level, smooth_season, weekdays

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


def season(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """The same each year: smooth, a level for each month, or terms and breaks."""
    match rng.choice(3, p=[0.75, 0.15, 0.1]):
        case 0:
            return smooth_season(rng, dates)
        case 1:
            return rng.lognormal(0, log_uniform(rng, 0.05, 0.6), 12)[dates.astype("M8[M]").astype(int) % 12]
    day, is_break = _day_of_year(dates), np.zeros(len(dates), bool)
    for _ in range(rng.integers(1, 5)):
        is_break |= (day - rng.integers(365)) % 365 < log_uniform(rng, 7, 80)
    return np.where(is_break, np.exp(rng.normal(-0.4, 0.6)), 1)


def varying_season(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A season that comes a little earlier or later, and stronger or weaker, from year to year."""
    shifts = np.round(rng.uniform(0, 10) * smooth_noise(rng, len(dates), YEAR)).astype(int)
    return smooth_season(rng, dates + shifts) ** (1 + rng.uniform(0, 0.25) * smooth_noise(rng, len(dates), YEAR))


def open_months(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """In season for some months on end, and at or near nothing in the others."""
    is_on = (dates.astype("M8[M]").astype(int) - rng.integers(12)) % 12 < rng.integers(2, 11)
    return np.where(is_on, 1, rng.choice([0, log_uniform(rng, 0.01, 0.3)]))


def billing_run(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """All or much of the volume on one day of the month, or on two. It may wait for a Monday."""
    is_run = np.zeros(len(dates), bool)
    for _ in range(rng.choice([1, 1, 1, 2])):
        shifted = dates - rng.choice([0, 0, 0, -1, 14, int(rng.integers(28))])  # -1 is a month's last day
        is_run |= shifted == shifted.astype("M8[M]")
    if rng.random() < 0.15:
        runs, weekday = np.flatnonzero(is_run), weekdays(dates[is_run])
        is_run = np.isin(np.arange(len(dates)), runs + np.where(weekday > 4, 7 - weekday, 0))
    return is_run + (0.0 if rng.random() < 0.45 else log_uniform(rng, 0.003, 0.5))


def fortnight(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A peak every 14 days, or more rarely every 28, on its own or with a tail."""
    since = (dates.astype(int) - rng.integers(28)) % rng.choice([14, 28], p=[0.88, 0.12])
    peak = since == 0 if rng.random() < 0.6 else np.exp(-since / log_uniform(rng, 0.4, 4))
    return peak + (0.0 if rng.random() < 0.12 else 1 / log_uniform(rng, 0.3, 20))


def peak_days(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """The same few dates peak each year, some after a build-up."""
    months = dates.astype("M8[M]")
    places = months.astype(int) % 12 * 31 + (dates - months).astype(int)
    factors = np.ones(len(dates))
    for _ in range(rng.choice([1, 1, 2, 4])):
        until = (rng.integers(12) * 31 + rng.integers(28) - places) % 372
        shape = until == 0 if rng.random() < 0.65 else np.exp(-until / log_uniform(rng, 0.5, 6))
        factors += log_uniform(rng, 0.5, 20) * shape
    return factors


def year_end(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A lull from Christmas to the new year, sometimes after a rush."""
    day, first = _day_of_year(dates), rng.integers(353, 359)
    rush = rng.choice([0, log_uniform(rng, 0.1, 2)]) * np.exp(-np.abs(first - day) / rng.uniform(4, 20))
    return np.where((day >= first) | (day < rng.integers(1, 7)), rng.uniform(0.1, 0.9), 1 + rush)


def drifting_weekdays(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """The weekdays' shares change slowly, or with the season."""
    size, days = log_uniform(rng, 0.02, 0.25), len(dates)
    if rng.random() < 0.5:
        sway = smooth_noise(rng, days, log_uniform(rng, 60, 1200))
    else:
        sway = np.cos((np.arange(days) / YEAR + rng.random()) * 2 * np.pi)
    return np.exp(size * sway * (0.5 * rng.normal(size=7) + rng.normal() * (np.arange(7) > 4))[weekdays(dates)])


def _day_of_year(dates: np.ndarray) -> np.ndarray:
    return (dates - dates.astype("M8[Y]")).astype(int)


Part = Callable[[Generator, np.ndarray], np.ndarray]


def by_date(part: Callable[[Generator, int], np.ndarray]) -> Part:
    return lambda rng, dates: part(rng, len(dates))


# Each part's weight among the clean tables, which have one or a few, and its chance in a business's table.
PARTS: tuple[tuple[Part, float, float], ...] = (
    (by_date(steady_trend), 0.25, 0.2),
    (by_date(changing_trend), 0.02, 0.3),
    (by_date(launch), 0.0, 0.07),
    (by_date(steps), 0.17, 0.17),
    (by_date(dips), 0.0, 0.18),
    (by_date(freak_days), 0.11, 0.09),
    (by_date(echoing_spikes), 0.0, 0.1),
    (season, 0.1, 0.25),
    (varying_season, 0.0, 0.5),
    (open_months, 0.04, 0.03),
    (billing_run, 0.11, 0.04),
    (paydays, 0.02, 0.08),
    (fortnight, 0.09, 0.04),
    (peak_days, 0.09, 0.12),
    (year_end, 0.0, 0.35),
    (drifting_weekdays, 0.0, 0.45),
)
CLEAN_SHARES = np.array([part[1] for part in PARTS])


def clean_level(rng: Generator, dates: np.ndarray, count: int) -> np.ndarray:
    """The product of up to `count` different parts, and nothing else."""
    level = np.ones(len(dates))
    for choice in np.unique(draw(rng, CLEAN_SHARES, count)):
        level *= PARTS[choice][0](rng, dates)
    return level


def business_level(rng: Generator, dates: np.ndarray, volatility: float) -> np.ndarray:
    level = wandering(rng, len(dates), volatility)
    for part, _, chance in PARTS:
        if rng.random() < chance:
            level *= part(rng, dates)
    return level


def shared_level(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A column of what moves all of a log's ids together: drift, seasons, booms, busts and promotions."""
    days = len(dates)
    if rng.random() < 0.45:
        return random_level(rng, days, rng.uniform(0.2, 0.9))
    level = wandering(rng, days, log_uniform(rng, 0.02, 0.3))
    shared: tuple[tuple[Part, float], ...] = (
        (season, 0.5),
        (year_end, 0.25),
        (peak_days, 0.15),
        (by_date(changing_trend), 0.35),
        (by_date(dips), 0.3),
        (by_date(steps), 0.12),
        (by_date(echoing_spikes), 0.15),
    )
    for part, chance in shared:
        if rng.random() < chance:
            level *= part(rng, dates)
    if rng.random() < 0.3:  # promotions
        runs = spells(rng, days, log_uniform(rng, 2, 20))
        level *= np.where(rng.random(runs[-1] + 1) < rng.uniform(0.03, 0.25), log_uniform(rng, 1.2, 4), 1)[runs]
    return level[:, None]
