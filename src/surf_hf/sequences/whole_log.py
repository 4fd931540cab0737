"""A log in the order of time, all of whose ids share one clock."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surf_hf.sequences.streams import Streams, offsets_of


@dataclass(frozen=True)
class WholeLog:
    times: np.ndarray  # [events] sorted
    ids: np.ndarray
    types: np.ndarray
    values: np.ndarray | None
    is_dated: bool = True
    timezone: str | None = None

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> WholeLog:
        """Of one from `simulate_log`."""
        times = frame["time"].to_numpy("datetime64[us]").astype(np.int64) / 1e6
        values = frame["value"].to_numpy(float) if "value" in frame else None
        return cls(times, frame["id"].to_numpy(np.int64), frame["type"].to_numpy(np.int64), values)

    def __len__(self) -> int:
        return len(self.times)

    def take(self, events: np.ndarray | slice) -> WholeLog:
        values = None if self.values is None else self.values[events]
        return replace(self, times=self.times[events], ids=self.ids[events], types=self.types[events], values=values)

    def renumbered(self) -> WholeLog:
        """With ids and types counted from 0, in order of first appearance."""
        return replace(self, ids=pd.factorize(self.ids)[0], types=pd.factorize(self.types)[0])

    def to_streams(self) -> Streams:
        """One sequence for each id that has an event, in the order of their numbers."""
        small = self.ids.astype(np.uint16) if self.ids.max(initial=0) < 2**16 else self.ids  # sorts faster
        order, lengths = np.argsort(small, kind="stable"), np.bincount(self.ids)
        times, offsets = self.times[order], offsets_of(lengths[lengths > 0])
        return replace(
            Streams.from_times(times, self.types[order], offsets),
            values=None if self.values is None else self.values[order],
            origins=times[offsets[:-1]] if self.is_dated else None,
        )
