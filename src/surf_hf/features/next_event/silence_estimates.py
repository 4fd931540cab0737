"""What a context's unfinished silences say about the gaps that it has had no time to show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.features.next_event.count_table import CountTable


def kaplan_meier(ended: np.ndarray, unfinished: np.ndarray) -> np.ndarray:
    """The share that outlasts each bin, along the last axis. An unfinished wait is at risk for half of its bin."""
    at_risk = np.flip(np.flip(ended + unfinished, -1).cumsum(-1), -1) - unfinished / 2
    return np.cumprod(1 - ended / (at_risk + 0.5), axis=-1)


@dataclass(frozen=True)
class SilenceEstimates:
    share: float  # of all the waits
    unfinished: float  # the chance that a wait outlasts the longest gap
    unfinished_by_type: np.ndarray  # [rows of the table of gaps]
    lifts: np.ndarray  # [bins] log of how much likelier each is than the ended gaps alone suggest

    @classmethod
    def fit(cls, gaps: CountTable, silences: CountTable) -> SilenceEstimates | None:
        """From counts of each by the type before it."""
        ended, unfinished = gaps.counts.sum(0), silences.counts.sum(0)
        if not unfinished.any():
            return None
        survival = kaplan_meier(ended, unfinished)
        lifts = np.log((-np.diff(survival, prepend=1) * ended.sum() / (1.001 - survival[-1]) + 0.1) / (ended + 0.1))
        by_type = kaplan_meier(gaps.counts[:-1], silences.lookup(gaps.keys))[:, -1]
        share = float(unfinished.sum() / (ended + unfinished).sum())
        return cls(share, float(survival[-1]), np.r_[by_type, 1.0], lifts.astype(np.float32))
