"""When a long history's own past joins its context. Every question cuts a history in the same places."""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event.windows import InputSpec, Pieces
from surf_hf.sequences.streams import Streams

GROWTH = 1.5  # a history is read anew each time it grows by this factor
MIN_SHARE = 0.05  # of the context's size, below which the history would change nothing
FIRST_CALENDAR = 24  # events


def folded_pasts(
    streams: Streams, pieces: Pieces, spec: InputSpec, context_size: float, *, learns_calendar: bool
) -> tuple[Pieces, np.ndarray, np.ndarray]:
    """The same predictions, with how many of its sequence's first tokens join each piece's statistics and calendar."""
    calendar_pasts = np.zeros(0, np.int64)
    if learns_calendar:
        sizes = (FIRST_CALENDAR * GROWTH ** np.arange(30)).astype(np.int64)
        calendar_pasts = sizes[(sizes < spec.window) & (sizes >= MIN_SHARE * context_size)]
    for size in calendar_pasts:
        pieces = _split(pieces, np.where(streams.positions[pieces.begin] == 0, pieces.begin + size - 1, -1))
    begins = streams.positions[pieces.begin]
    growths = np.floor(np.log(np.maximum((begins + spec.lookback) / spec.window, 1)) / np.log(GROWTH))
    pasts = np.where(begins > 0, spec.window * GROWTH**growths, 0).astype(np.int64)
    pasts[pasts < MIN_SHARE * context_size] = 0
    known = np.searchsorted(calendar_pasts, streams.positions[pieces.first_target] + 1, side="right")
    return pieces, pasts, np.where(begins > 0, pasts * learns_calendar, np.r_[0, calendar_pasts][known])


def _split(pieces: Pieces, tokens: np.ndarray) -> Pieces:
    """Each piece in two, if its entry in `tokens` is one of its later targets."""
    inside = (tokens > pieces.first_target) & (tokens < pieces.end)
    rows = np.repeat(np.arange(len(pieces)), 1 + inside)
    is_second, whole = np.diff(rows, prepend=-1) == 0, pieces.take(rows)
    first_targets = np.where(is_second, tokens[rows], whole.first_target)
    return Pieces(whole.begin, first_targets, np.where(inside[rows] & ~is_second, tokens[rows], whole.end))
