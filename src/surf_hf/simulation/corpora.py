"""Whole simulated corpora: a process family, differences between sequences, bursts and drift."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from surf_hf.sequences.streams import Streams, offsets_of
from surf_hf.simulation.ingredients import log_uniform, simple_gaps, smooth_noise, spells, weighted_shares
from surf_hf.simulation.processes import FAMILIES

ONLY_IF_NAMED = {"rounds": 0}  # so that a seed gives the corpus that it always has, and saved runs resume


def family_shares(family: str | Mapping[str, float] | None) -> np.ndarray:
    """Returns the chance of each of `FAMILIES`, given one's name, or weights that multiply the usual shares of some."""
    usual = {name: share for name, (_, share) in FAMILIES.items()}
    return weighted_shares(usual, family if isinstance(family, str) else {**ONLY_IF_NAMED, **(family or {})})


def simulate_corpus(num_events: int, seed: int | Generator, family: str | Mapping[str, float] | None = None) -> Streams:
    """At least `num_events` events from a randomly drawn process: of one of `FAMILIES`, of any, or by weights."""
    shares = family_shares(family)
    rng = np.random.default_rng(seed)
    num_types = 1 if rng.random() < 0.15 else int(log_uniform(rng, 2, 24 if rng.random() < 0.96 else 100))
    # Some corpora pool unrelated systems that only share their labels.
    systems = int(rng.integers(2, 5)) if rng.random() < 0.1 else 1
    typical_length = min(log_uniform(rng, 8, 1000), max(num_events / 2, 2))
    parts = [_one_system(rng, -(-num_events // systems), num_types, typical_length, shares) for _ in range(systems)]
    return Streams.concatenate(parts)


def _one_system(rng: Generator, num_events: int, num_types: int, typical_length: float, shares: np.ndarray) -> Streams:
    variety = rng.uniform(0, 0.8)
    lengths = 2 + (typical_length * rng.lognormal(sigma=variety, size=num_events // 2 + 1)).astype(int)
    lengths = lengths[: np.searchsorted(np.cumsum(lengths), num_events) + 1].clip(max=max(num_events, 2))
    owners = np.repeat(np.arange(len(lengths)), lengths)
    count = len(owners)
    gaps, types = FAMILIES[rng.choice(list(FAMILIES), p=shares)][0](rng, owners, num_types)

    if rng.random() < 0.12:
        in_burst = rng.random(count) < rng.uniform(0.1, 0.6)
        gaps = np.where(in_burst, simple_gaps(rng, count) * np.median(gaps) * log_uniform(rng, 1e-4, 0.1), gaps)
    log_pace = np.zeros(count)
    if rng.random() < 0.4:
        log_pace += log_uniform(rng, 0.1, 2) * rng.normal(size=len(lengths))[owners]
    if rng.random() < 0.25:
        log_pace += log_uniform(rng, 0.03, 1.2) * smooth_noise(rng, count, log_uniform(rng, 4, 200))
    if rng.random() < 0.15:
        spell = spells(rng, count, log_uniform(rng, 15, 200))
        log_pace += log_uniform(rng, 0.3, 2) * rng.normal(size=spell[-1] + 1)[spell]
    offsets = offsets_of(lengths)
    if rng.random() < 0.08:
        log_pace += rng.normal(0.2, 0.5) * np.log1p(np.arange(count) - offsets[owners])
    return Streams.from_gaps(gaps * np.exp(log_pace), types, offsets)


def long_history(rng: Generator) -> Streams:
    """Independent gaps, at a pace that is steady more often than not."""
    length = int(log_uniform(rng, 200, 1200))
    gaps = rng.exponential(size=length) if rng.random() < 0.7 else simple_gaps(rng, length)
    if (kind := rng.random()) < 0.1:
        gaps *= np.exp(log_uniform(rng, 0.3, 1.2) * smooth_noise(rng, length, log_uniform(rng, 10, 300)))
    elif kind < 0.17:
        spell = spells(rng, length, log_uniform(rng, 30, 400))
        gaps *= np.exp(log_uniform(rng, 0.4, 2) * rng.normal(size=spell[-1] + 1)[spell])
    return Streams.from_gaps(gaps, np.zeros(length, np.int64), np.array([0, length]))
