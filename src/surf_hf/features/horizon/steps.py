"""Sorts events into steps: their type, split by how far into the id they come where there are enough of each.

A log with no types still shows that every ticket's third event is followed five days later by its last.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.features.horizon.wait_curves import WaitCurves
from surf_hf.reading import EventLog

POSITIONS = 7  # later events go with the last
MIN_EVENTS = 60  # of a step


def by_steps(log: EventLog) -> EventLog:
    """The same log, with steps for types."""
    positions = np.minimum(np.arange(len(log.times)) - log.offsets[log.owners], POSITIONS - 1)
    cells = log.codes.astype(np.int64) * POSITIONS + positions
    counts = np.bincount(cells, minlength=len(log.labels) * POSITIONS).reshape(-1, POSITIONS)
    starts, gathered = np.zeros(counts.shape, bool), np.zeros(len(counts))
    for position in range(POSITIONS):
        is_new = (gathered >= MIN_EVENTS) & (counts[:, position:].sum(1) >= MIN_EVENTS) | (position == 0)
        starts[:, position], gathered = is_new, gathered * ~is_new + counts[:, position]
    return replace(log, codes=(starts.cumsum() - 1)[cells], labels=[str(step) for step in range(starts.sum())])


def next_waits(log: EventLog, silences: np.ndarray, span: float) -> tuple[WaitCurves, np.ndarray, np.ndarray]:
    """The curves of the waits after each type, each event's wait in spans, and whether that ended."""
    lasts, waits, ended = log.offsets[1:] - 1, np.diff(log.times, append=0.0) / span, np.ones(len(log.times))
    waits[lasts], ended[lasts] = silences, 0
    return WaitCurves(log.codes, waits, ended, np.ones(len(waits)), len(log.labels)), waits, ended
