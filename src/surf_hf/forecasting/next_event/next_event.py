"""The distribution of the next event after a history."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from surf_hf.errors import InputError
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.sequences.dates import as_waits
from surf_hf.sequences.streams import Streams

POINTS_AT_ONCE = 2048


def next_distributions(
    prepared: PreparedInputs, now: ArrayLike | None = None, *, quick: bool = False
) -> Iterator[tuple[np.ndarray, PredictiveDistribution]]:
    """Batches of sequence numbers, with the distribution for each from `now`: one time, or one a sequence."""
    silence = prepared.silence(now)
    for encoded in prepared.encode(Pieces.last(prepared.streams, prepared.spec), quick=quick):
        numbers = prepared.streams.owners[encoded.packed.targets]
        yield numbers, encoded.distribution.after(silence[numbers])


class NextEvent:
    """When the next event comes and of what type. Waits count from `now`, in the unit of the history's times.

    For a history of dates that is seconds, and waits may also be given as durations such as "2d".

    Methods take a number or an array, and return NumPy values of the same shape.
    """

    def __init__(self, prepared: PreparedInputs, now: float | None = None) -> None:
        ((_, self._distribution),) = next_distributions(prepared, now)
        self._labels, self._axis = prepared.labels, prepared.sequences.axis
        self._prepared, self._given_now = prepared, now
        self.now = float(prepared.sequences.last_times[0] if now is None else now)

    def cumulative_intensity(self, waits: ArrayLike) -> np.ndarray:
        """Λ: the Exp(1) noise that each wait maps to."""
        return self._apply(self._distribution.cumulative, waits, negative=0.0, infinite=np.inf)

    def intensity(self, waits: ArrayLike) -> np.ndarray:
        """λ: the rate of events after each wait, given that none has come yet."""
        return np.exp(self.log_prob(waits) + self.cumulative_intensity(waits))

    def log_prob(self, waits: ArrayLike) -> np.ndarray:
        return self._apply(self._distribution.log_density, waits, negative=-np.inf, infinite=-np.inf)

    def cdf(self, waits: ArrayLike) -> np.ndarray:
        return -np.expm1(-self.cumulative_intensity(waits))

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        levels = np.asarray(levels, np.float64)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"Quantile levels must be between 0 and 1, not {levels.tolist()}.")
        with np.errstate(divide="ignore"):
            return self._apply(self._distribution.inverse, -np.log1p(-levels), negative=0.0, infinite=np.inf)

    @cached_property
    def median(self) -> float:
        return float(self.quantile(0.5))

    @cached_property
    def mean(self) -> float:
        """The mean of the wait capped at the longest gap seen, since the tail beyond it is not known."""
        return float(self._distribution.mean()[0])

    @cached_property
    def mark_probs(self) -> dict[str, float]:
        """Each label's probability, likeliest first."""
        chances = self._distribution.type_probabilities()[0]
        order = np.argsort(-chances.round(7), kind="stable")
        return {self._labels[number]: float(chances[number]) for number in order}

    def mark_probs_given(self, wait: float) -> dict[str, float]:
        """Each label's probability, if the event comes after this wait."""
        chances = (
            self._distribution.type_logits(self._distribution.silence[0] + as_waits(wait, self._axis))
            .double()
            .softmax(1)
        )
        return dict(zip(self._labels, chances[0].tolist(), strict=True))

    def value_quantile(self, levels: ArrayLike) -> np.ndarray:
        """Of the next event's value."""
        if self._distribution.history.values is None:
            raise InputError("There is no value to forecast. Pass `values`, to a checkpoint of format 2 or later.")
        levels, chances = np.asarray(levels, np.float64), self._distribution.type_probabilities()
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"Quantile levels must be above 0 and below 1, not {levels.tolist()}.")
        return self._distribution.value_quantiles(chances, levels.ravel()).reshape(levels.shape)[()]

    def _apply(
        self, function: Callable[[np.ndarray], np.ndarray], values: ArrayLike, *, negative: float, infinite: float
    ) -> np.ndarray:
        values = as_waits(values, self._axis)
        result = np.select([values < 0, values == np.inf], [negative, infinite], np.nan)
        usual = (values >= 0) & (values < np.inf)
        if usual.any():
            parts = np.array_split(values[usual], -(-usual.sum() // POINTS_AT_ONCE))
            result[usual] = np.concatenate([function(part[None])[0] for part in parts])
        return result[()]

    def __reduce__(self) -> tuple[type[NextEvent], tuple[PreparedInputs, float | None]]:
        """The distribution holds closures, so a pickle holds the model and the events, and computes it again."""
        prepared = copy(self._prepared)
        for name, part in vars(self._prepared).items():
            if isinstance(part, Streams):
                setattr(prepared, name, replace(part))  # without what it has cached
        return type(self), (prepared, self._given_now)

    def __repr__(self) -> str:
        low, median, high = self.quantile([0.1, 0.5, 0.9])
        label, chance = next(iter(self.mark_probs.items()))
        return f"NextEvent(median={median:.4g}, 80% in [{low:.4g}, {high:.4g}], likeliest={label!r} at {chance:.0%})"
