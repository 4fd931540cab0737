"""The layout of the horizon network's inputs: the segments of the future, and the number of columns of each input.

Times are in spans: the log's first event is at -1, and the forecast origin is 0. Features are named where they are
worked out, and the weights depend on their order there.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from surf_hf.features.batches import in_order

_POWERS = [-12, -10, -8.5, -7.25, -6.25, -5.4, -4.7, -4, -3.35, -2.7, -2, -1.35, -0.7, 0, 1, 2, 3.5]
# A little off round shares, so that rounding never moves an event of a regular log across an edge.
OFF_ROUND = 1.000731
EDGES = np.r_[0, OFF_ROUND * 2.0 ** np.array(_POWERS)]
STARTS, ENDS, LENGTHS = EDGES[:-1], EDGES[1:], np.diff(EDGES)
NUM_SEGMENTS = len(LENGTHS)
INSTANT = 1e-6  # stands in for a time of zero in a logarithm

NUM_ID_FEATURES = 41  # of an id at an origin. The ids asked about and the examples have the same ones
NUM_LOG_FEATURES = 16
NUM_SEGMENT_FEATURES = 13  # of an id in each segment
NUM_SUMS, NUM_TOTALS = 7, 4  # of what an example did next: in each segment, and over all of them
# Baseline forecasts that the network weighs: of an id's log rate in each segment, of its mean value, and of its types.
NUM_RATE_BASELINES, NUM_VALUE_BASELINES, NUM_TYPE_BASELINES = 5, 7, 4

# These come through layers of their own. They are on the wall clock, which timers and renewals follow.
NUM_TIMER_FEATURES, NUM_TIMER_SEGMENT_FEATURES, NUM_ATTRIBUTE_SCORES = 23, 11, 2
NUM_TIMER_BASELINES = (2, 1, 2)  # of the first event's log hazard, the log rate, and the last event's log hazard
CURVES = ("next", "first_renewal", "later_renewals", "ending")  # of how events may spread within a segment


def covered(times: np.ndarray) -> np.ndarray:
    """Returns `[..., segments]`, the share of each segment that lies before each of these times from now."""
    return np.clip((times[..., None] - STARTS) / LENGTHS, 0, 1)


def side_by_side(blocks: Mapping[str, Any], axes: int = 1) -> np.ndarray:
    """Returns the blocks' columns as one array, in their own order. They broadcast over the first `axes`."""
    return in_order(blocks, {name: 1 if np.ndim(x) <= axes else np.shape(x)[-1] for name, x in blocks.items()}, axes)
