"""The last few events before each of many positions: all that features may read of a history."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from surf_hf.sequences.running_totals import totals_after
from surf_hf.sequences.streams import ABSENT, Streams


class Rows:
    """A dataclass whose arrays all have one row a position."""

    def take(self, index: np.ndarray) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return type(self)(**{k: v[index] if isinstance(v, np.ndarray) else v for k, v in values.items()})


@dataclass(frozen=True)
class RecentEvents(Rows):
    gaps: np.ndarray  # [positions, width] newest first, NaN where there is none
    types: np.ndarray  # [positions, width]
    position: np.ndarray
    elapsed: np.ndarray
    smallest: np.ndarray
    longest: np.ndarray
    totals: np.ndarray | None = None  # [positions, NUM_TOTALS] over the whole history
    values: np.ndarray | None = None  # [positions, width]
    times: np.ndarray | None = None  # of the newest event, where it is a date

    @classmethod
    def at(
        cls, streams: Streams, tokens: np.ndarray, width: int, *, with_totals: bool = False, with_values: bool = False
    ) -> RecentEvents:
        """`whole` adds the totals and values, which checkpoints of format 1 have no use for."""
        position = streams.positions[tokens]
        lags = np.arange(width)
        # Places before the sequence repeat its first token, whose gap is already NaN.
        index = tokens[:, None] - np.minimum(lags, position[:, None])
        types = streams.types[index].astype(np.int32)
        types[lags > position[:, None]] = ABSENT
        return cls(
            streams.gaps[index],
            types,
            position,
            streams.elapsed[tokens],
            streams.smallest[tokens],
            streams.longest[tokens],
            streams.totals(width)[tokens] if with_totals else None,
            np.where(types >= 0, streams.values[index], np.nan) if with_values and streams.values is not None else None,
            None if streams.origins is None else streams.times[tokens],
        )

    def after(self, gaps: np.ndarray, types: np.ndarray, values: np.ndarray | None = None) -> RecentEvents:
        """The same histories, one event later."""
        return RecentEvents(
            np.concatenate([gaps[:, None], self.gaps[:, :-1]], axis=1),
            np.concatenate([types[:, None], self.types[:, :-1]], axis=1, dtype=np.int32),
            self.position + 1,
            self.elapsed + gaps,
            np.where(gaps > 0, np.minimum(self.smallest, gaps), self.smallest),
            np.maximum(self.longest, gaps),
            None if self.totals is None else totals_after(self.totals, self.gaps, gaps),
            None if self.values is None else np.c_[values, self.values[:, :-1]],
            None if self.times is None else self.times + gaps,
        )
