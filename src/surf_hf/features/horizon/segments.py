"""The future in segments. Times are in spans: the log's first event is at -1, and now is 0."""

import numpy as np

_POWERS = [-12, -10, -8.5, -7.25, -6.25, -5.4, -4.7, -4, -3.35, -2.7, -2, -1.35, -0.7, 0, 1, 2, 3.5]
# A little off round shares, so that rounding never moves an event of a regular log across an edge.
OFF_ROUND = 1.000731
EDGES = np.r_[0, OFF_ROUND * 2.0 ** np.array(_POWERS)]
STARTS, ENDS, LENGTHS = EDGES[:-1], EDGES[1:], np.diff(EDGES)
NUM_SEGMENTS = len(LENGTHS)
INSTANT = 1e-6  # stands in for a time of zero in a logarithm


def covered(times: np.ndarray) -> np.ndarray:
    """[..., segments] the share of each segment that lies before each of these times from now."""
    return np.clip((times[..., None] - STARTS) / LENGTHS, 0, 1)
