"""The clock's tick, which turns a recorded gap into the interval of waits that it stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.sequences.streams import Streams

LATTICE_TOLERANCE = 0.05  # of a tick
LATTICE_SHARE = 0.9


@dataclass(frozen=True)
class Resolution:
    """What some gaps say about their clock. Each field is a scalar, or has one entry a sequence or event."""

    smallest: np.ndarray  # the smallest positive gap, infinite if there is none
    has_ties: np.ndarray
    on_lattice: np.ndarray  # gaps are whole multiples of `smallest`

    @classmethod
    def of(cls, gaps: np.ndarray, known: Resolution | None = None) -> Resolution:
        """One resolution for all the gaps together."""
        whole = Streams(np.r_[np.nan, gaps], np.zeros(0), np.zeros(0), np.array([0, len(gaps) + 1]), np.zeros(1))
        return cls.per_sequence(whole, known).take(0)

    @classmethod
    def per_sequence(cls, streams: Streams, known: Resolution | None = None) -> Resolution:
        """Each sequence's resolution, given what is `known` from the context but not from its neighbours."""
        known = known or cls(np.array(np.inf), np.array(False), np.array(True))
        firsts, positive = streams.offsets[:-1], streams.gaps > 0
        smallest = np.minimum(np.minimum.reduceat(np.where(positive, streams.gaps, np.inf), firsts), known.smallest)
        has_ties = np.logical_or.reduceat(streams.gaps == 0, firsts) | known.has_ties
        ticks = streams.gaps / smallest[streams.owners]
        whole = positive & (np.abs(ticks - np.round(ticks)) < LATTICE_TOLERANCE)
        on_lattice = np.add.reduceat(whole, firsts) >= LATTICE_SHARE * np.add.reduceat(positive, firsts)
        return cls(smallest, has_ties, on_lattice & known.on_lattice)

    def take(self, index: np.ndarray | int) -> Resolution:
        return Resolution(self.smallest[index], self.has_ties[index], self.on_lattice[index])

    @property
    def tie_width(self) -> np.ndarray:
        """Waits below this are recorded as ties. Zero where ties do not occur."""
        return np.where(self.has_ties & np.isfinite(self.smallest), self.smallest / 2, 0.0)

    @property
    def tick(self) -> np.ndarray:
        """The step to which positive waits are rounded. Without ties the clock counts as continuous."""
        return np.where(self.on_lattice, 2 * self.tie_width, 0.0)

    def interval(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest wait that would be recorded as each gap."""
        half = self.tick / 2
        return np.maximum(gaps - half, 0.0), np.where(gaps == 0, self.tie_width, gaps + half)

    def record(self, waits: np.ndarray) -> np.ndarray:
        """Waits as this clock would record them."""
        tick = self.tick
        rounded = np.where(tick > 0, np.round(waits / np.where(tick > 0, tick, 1.0)) * tick, waits)
        return np.where(waits < self.tie_width, 0.0, rounded)


def spread_over_tick(streams: Streams, tick: float, rng: np.random.Generator) -> Streams:
    """Each time moved to a random place within its tick. The order of the types is kept."""
    keyed = streams.owners + 1j * (streams.elapsed + tick * rng.random(streams.num_tokens))
    return Streams.from_times(np.sort(keyed, kind="stable").imag, streams.types, streams.offsets)
