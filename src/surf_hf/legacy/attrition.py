"""Ids that stop for good: customers who leave, cases that close.

A checkpoint of format 1 read only gaps that ended, so it expects every id back. The log's unfinished silences say
how often none comes. After each event an id leaves with a chance that depends on that event's type and on how many
came before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.caching import kept
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.horizon.next_events import Departures
from surf_hf.forecasting.next_event.next_event import next_distributions
from surf_hf.sequences.streams import Streams

STAGE_EDGES = np.array([1, 2, 4, 8, 16])  # of an event's position in its sequence
PRIOR_EVENTS = 5.0  # the pull of all events on one type, and of a type on one of its stages
ITERATIONS = 200
NEGLIGIBLE = 1e-6
SAMPLED_IDS = 3000  # spread over the log, from which attrition is estimated


def fitted_departures(histories: Histories) -> Departures:
    """Returns the chances of these ids, as estimated from all of the log's."""
    if len(histories.snapshot.rows) == 1:
        return Departures(np.ones(len(histories)))
    fitted = _attrition(histories.snapshot, tuple(histories.prepared.labels))
    return Departures(fitted.active(histories.prepared.streams, _survivals(histories)), fitted.leaving)


@kept
def _attrition(snapshot: Snapshot, labels: tuple[str, ...]) -> Attrition:
    rows = snapshot.past_rows[:: -(-len(snapshot.rows) // SAMPLED_IDS)]
    sampled = Histories(snapshot, snapshot, rows, snapshot.calendar)
    return Attrition.fit(Streams.of(sampled.sequences, list(labels)), _survivals(sampled), len(labels))


def _survivals(histories: Histories) -> np.ndarray:
    """Returns the model's chance of each id's present silence."""
    survivals = np.ones(len(histories))
    for rows, distribution in next_distributions(histories.prepared, histories.nows):
        survivals[rows] = np.exp(-distribution.after(np.zeros(len(rows))).cumulative(distribution.silence)[:, 0])
    return survivals


@dataclass(frozen=True)
class Attrition:
    table: np.ndarray  # [types + 1, stages]; the last row serves a window's opening, and an unknown type

    @classmethod
    def fit(cls, streams: Streams, survivals: np.ndarray, num_types: int) -> Attrition:
        """By expectation-maximisation. `survivals` is the model's chance of each sequence's present silence."""
        shape = (num_types + 1, len(STAGE_EDGES) + 1)
        cells = np.ravel_multi_index((streams.types, _stages(streams.positions)), shape, "wrap")

        def tally(places: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            return np.bincount(places, weights, shape[0] * shape[1]).reshape(shape)

        events, lasts = tally(cells), cells[streams.offsets[1:] - 1]
        table = np.full(shape, 0.5 * len(streams) / streams.num_tokens)
        for _ in range(ITERATIONS):
            left = tally(lasts, 1 - _still_active(table.ravel()[lasts], survivals))
            by_type = (left.sum(1) + PRIOR_EVENTS * left.sum() / events.sum()) / (events.sum(1) + PRIOR_EVENTS)
            table = (left + PRIOR_EVENTS * by_type[:, None]) / (events + PRIOR_EVENTS)
        return cls(np.where(table > NEGLIGIBLE, table, 0.0))

    def leaving(self, types: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The chance that each of these events is its sequence's last."""
        return self.table[types, _stages(positions)]

    def active(self, streams: Streams, survivals: np.ndarray) -> np.ndarray:
        """The chance that each sequence has another event, given its present silence."""
        lasts = streams.offsets[1:] - 1
        return _still_active(self.leaving(streams.types[lasts], streams.positions[lasts]), survivals)


def _stages(positions: np.ndarray) -> np.ndarray:
    return np.searchsorted(STAGE_EDGES, positions, side="right")


def _still_active(leaving: np.ndarray, survivals: np.ndarray) -> np.ndarray:
    staying = (1 - leaving) * np.maximum(survivals, 1e-300)
    return staying / (staying + leaving)
