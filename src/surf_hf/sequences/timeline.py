"""A log in the order of time, all of whose ids share one clock."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surf_hf.reading import EventLog, Events, TimeAxis, join_keys
from surf_hf.sequences.streams import Streams, offsets_of

DATES = TimeAxis(True, None, "s")


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline(Events):
    """Events by time."""

    owners: np.ndarray  # the number of each event's id
    axis: TimeAxis = DATES

    @classmethod
    def of(cls, log: EventLog) -> Timeline:
        """Any guests are one more id, after the others. They have no attributes, so then nobody has."""
        columns, owners = log.columns(), log.owners
        if log.guests is not None:
            theirs, owners = log.guests.columns(), np.r_[owners, np.full(len(log.guests.times), len(log))]
            keys = {name: join_keys(own, theirs["keys"][name]) for name, own in log.keys.items()}
            columns = {name: np.r_[own, theirs[name]] for name, own in columns.items() if isinstance(own, np.ndarray)}
            columns["keys"] = keys
        return cls(**columns, owners=owners, axis=log.axis).take(np.argsort(columns["times"], kind="stable"))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Timeline:
        """Of one from `simulate_log`."""
        times = frame["time"].to_numpy("datetime64[us]").astype(np.int64) / 1e6
        values = frame["value"].to_numpy(float) if "value" in frame else None
        codes, owners = (frame[name].to_numpy(np.int64) for name in ("type", "id"))
        named = frame.columns.difference(["time", "type", "id", "value"])
        attributes = {
            name: frame[name].to_numpy(float) if frame[name].dtype == float else frame[name].array for name in named
        }
        return cls(times=times, codes=codes, values=values, owners=owners, attributes=attributes)

    def __len__(self) -> int:
        return len(self.times)

    def take(self, events: np.ndarray | slice) -> Timeline:
        return replace(self, **self.columns_at(events), owners=self.owners[events])

    def dated(self, is_dated: bool) -> Timeline:
        return replace(self, axis=replace(self.axis, is_datetime=is_dated))

    def renumbered(self) -> Timeline:
        """With ids and types counted from 0, in order of first appearance."""
        return replace(self, owners=pd.factorize(self.owners)[0], codes=pd.factorize(self.codes)[0])

    def by_id(self) -> EventLog:
        """One sequence for each id that has an event, in the order of their numbers. Types are named by their codes."""
        small = self.owners.astype(np.uint16) if self.owners.max(initial=0) < 2**16 else self.owners  # sorts faster
        columns, lengths = self.columns_at(np.argsort(small, kind="stable")), np.bincount(self.owners)
        labels = [str(code) for code in range(self.codes.max(initial=0) + 1)]
        return EventLog(**columns, offsets=offsets_of(lengths[lengths > 0]), labels=labels, axis=self.axis)

    def to_streams(self) -> Streams:
        log = self.by_id()
        origins = log.first_times if self.axis.is_datetime else None
        return replace(Streams.from_times(log.times, log.codes, log.offsets), values=log.values, origins=origins)
