"""EasyTPP's schema, which stores both times and gaps. They can disagree, and published results use the gaps."""

from __future__ import annotations

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading.cells import RowLocator
from surf_hf.reading.report import Reading

TIMES, GAPS = "time_since_start", "time_since_last_event"


def follow_stored_gaps(
    times: np.ndarray | None, gaps: np.ndarray, lengths: np.ndarray, place: RowLocator, reading: Reading
) -> np.ndarray:
    """Each sequence's first time (0 if there are no `times`), then the running sum of its gaps."""
    starts = np.cumsum(lengths) - lengths
    owners = np.repeat(np.arange(len(lengths)), lengths)
    later = np.diff(owners, prepend=-1) == 0
    if (bad := later & ~(gaps >= 0)).any():
        raise InputError(
            f"The gap in {GAPS!r} at {place(int(np.argmax(bad)))} is negative or not a number. "
            f"Pass time_column={TIMES!r} to read the stored times."
        )
    rebuilt = np.zeros(len(gaps)) if times is None else times.copy()
    steps = np.diff(rebuilt, prepend=0.0)
    for row in np.unique(owners[later & ~np.isclose(steps, gaps, rtol=1e-9, atol=0)]):
        first, end = starts[row], starts[row] + lengths[row]
        rebuilt[first + 1 : end] = rebuilt[first] + np.cumsum(gaps[first + 1 : end])
    reading.notes.append(f"The times follow the stored gaps in {GAPS!r}, as published results do.")
    if times is not None and (differing := later & ~np.isclose(steps, gaps, rtol=1e-3, atol=1e-6)).any():
        reading.warnings.append(
            f"{differing.sum():,} of {later.sum():,} stored gaps differ from the steps between the stored times. "
            f"The gaps are used, as in published results; pass time_column={TIMES!r} to use the times."
        )
    return rebuilt
