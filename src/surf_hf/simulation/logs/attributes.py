"""What a log says of its ids besides their events. Some of it matters, and much of it does not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, random_shares

NOISE_ALONE = 0.15  # the share of logs with attributes in which none matters


class Column(NamedTuple):
    entries: np.ndarray  # floats, NaN where blank
    is_category: bool


class Traits:
    """The attributes of `size` ids, with probability `chance`, and otherwise none.

    An id may reach a turn at which some of them change, so each has two rows: before the turn, and from it on.
    """

    def __init__(self, rng: Generator, size: int, chance: float) -> None:
        self._rng, self._size = rng, size
        has_any = rng.random() < chance
        telling = rng.choice([1, 1, 2, 3]) if has_any and rng.random() >= NOISE_ALONE else 0
        self._idle = int(rng.integers(not telling, 5)) if has_any else 0
        self._telling = [_trait(rng, size) for _ in range(telling)]

    def factors(self, chance: float, most: float) -> np.ndarray:
        """With probability `chance` each telling attribute sets its low and high ids from 10% to `most` times apart."""
        rng, logs = self._rng, np.zeros((2, self._size))
        for _, scores in self._telling:
            if rng.random() < chance:
                logs += rng.choice([-1, 1]) * (np.log(1.1) + np.log(most / 1.1) * rng.random() ** 1.5) * scores
        return np.exp(logs)

    def columns(self, ids: np.ndarray, has_turned: np.ndarray | bool = False) -> tuple[Column, ...]:
        """An entry for each event, with the columns in an order that gives nothing away."""
        rng, stages = self._rng, np.asarray(has_turned, int)
        by_id = [column for column, _ in self._telling] + [_noise(rng, self._size) for _ in range(self._idle)]
        columns = []
        for place in rng.permutation(len(by_id)):
            entries, is_category = by_id[place]
            if rng.random() < 0.25:
                entries = np.where(rng.random(self._size) < log_uniform(rng, 0.02, 0.7), np.nan, entries)
            entries = entries[stages, ids]
            if place >= len(self._telling) and rng.random() < 0.15:  # new at each event, like who handled it
                entries = rng.permutation(entries)
            if rng.random() < 0.1:  # filled in later, or on some rows only
                is_shown = has_turned if np.any(has_turned) else rng.random(len(ids)) < rng.uniform(0.3, 0.9)
                entries = np.where(is_shown, entries, np.nan)
            columns.append(Column(entries, is_category))
        return tuple(columns)


def _trait(rng: Generator, size: int) -> tuple[Column, np.ndarray]:
    """An attribute, and each id's score on it. Scores centre on 0, and the low and high ones are about 1 apart."""
    if rng.random() < 0.7:
        count = int(log_uniform(rng, 2, 7) if rng.random() < 0.75 else log_uniform(rng, 7, 80))
        levels = draw(rng, random_shares(rng, count, 3 if count < 7 else 0.6)[0], 2 * size).reshape(2, size)
        is_ordered = count < 7 and rng.random() < 0.3  # a number, such as a priority from 1 to 4
        effects = np.arange(count) if is_ordered else rng.normal(size=count)
        entries, scores, is_category = levels + 1.0, effects[levels] / np.ptp(effects), not is_ordered
    else:
        normal, is_category = rng.normal(size=(2, size)), False
        scores = (normal / 3.5, normal / 3.5, (normal > rng.normal(0, 0.6)) * 1.0, np.abs(normal) / 2)[rng.integers(4)]
        shown = np.exp(rng.uniform(0.3, 1.5) * normal) if rng.random() < 0.5 else normal + rng.uniform(0, 5)
        entries = np.round(log_uniform(rng, 3, 3000) * shown, rng.choice([0, 2]))
    is_kept = rng.random(size) >= (rng.uniform(0.1, 0.8) if rng.random() < 0.3 else 0)
    entries[1, is_kept], scores[1, is_kept] = entries[0, is_kept], scores[0, is_kept]
    return Column(entries, is_category), scores - scores[0].mean()


def _noise(rng: Generator, size: int) -> Column:
    entries: np.ndarray
    match rng.choice(4, p=[0.6, 0.17, 0.18, 0.05]):
        case 0:
            return _trait(rng, size)[0]
        case 1:  # unique to each id
            entries, is_category = rng.permutation(size), rng.random() < 0.7
        case 2:  # many rare levels
            entries, is_category = (size * log_uniform(rng, 0.05, 1)) ** rng.random(size) // 1, True
        case _:
            entries, is_category = np.ones(size), rng.random() < 0.5
    return Column(np.tile(entries.astype(float), (2, 1)), is_category)
