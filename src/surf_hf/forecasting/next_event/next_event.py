"""The answers about one history: the distribution of its next event, and its sampled futures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surf_hf.errors import InputError
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.reading import TimeAxis
from surf_hf.sequences.labelled import PLAIN_NUMBERS, as_waits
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

    def intensity(self, waits: ArrayLike, mark: Any = None) -> np.ndarray:
        """λ: the rate of events after each wait, given that none has come yet. With a `mark`, the rate of that type."""
        if mark is None:
            return np.exp(self.log_prob(waits) + self.cumulative_intensity(waits))
        if str(mark) not in self._labels:
            raise InputError(f"There is no type {mark!r}. The first are {', '.join(map(repr, self._labels[:5]))}.")
        return self.mark_intensities(waits)[str(mark)]

    def mark_intensities(self, waits: ArrayLike) -> dict[str, np.ndarray]:
        """Returns each label's rate after each wait. They add up to `intensity`."""
        waits, distribution = as_waits(waits, self._axis), self._distribution
        gaps = distribution.silence[0] + np.nan_to_num(waits).ravel().clip(0, 1e300)
        # Most heads tell the type only the wait's cell, so a few waits stand for all.
        is_smooth = self._prepared.model.config.type_head == "intensity"
        keys = gaps if is_smooth else distribution.history.cells(gaps[None])[0]
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        chances = np.zeros((len(firsts), len(self._labels)))
        for row, gap in zip(chances, gaps[firsts], strict=True):
            row[:] = distribution.type_chances(gap[None])[0]
        rates = self.intensity(waits) * chances[places].T.reshape(len(self._labels), *np.shape(waits))
        return dict(zip(self._labels, rates, strict=True))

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
        chances = self._distribution.type_chances(self._distribution.silence[0] + as_waits(wait, self._axis))
        return dict(zip(self._labels, chances[0].tolist(), strict=True))

    def value_quantile(self, levels: ArrayLike) -> np.ndarray:
        """Returns these quantiles of the next event's value."""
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


@dataclass(frozen=True)
class Forecast:
    """
    Args:
        times: [num_samples, events] absolute float64 times, in Unix seconds for dates, padded with NaN under a horizon.
        marks: [num_samples, events] labels, padded with None.
        now: The time from which the paths start.
        capped: [num_samples] whether a path reached the cap on events before its horizon.
        values: [num_samples, events] padded with NaN, if the history has values.
    """

    times: np.ndarray
    marks: np.ndarray
    now: float
    capped: np.ndarray
    values: np.ndarray | None = None
    axis: TimeAxis = PLAIN_NUMBERS

    @classmethod
    def collect(cls, rollout: Rollout, now: float) -> Forecast:
        steps = list(rollout.steps())
        shape = (rollout.num_samples, max((step.number + 1 for step in steps), default=0))
        times, marks = np.full(shape, np.nan), np.full(shape, None, object)
        labels = np.array(rollout.prepared.labels, object)
        values = np.full(shape, np.nan) if rollout.prepared.has_values else None
        for step in steps:
            if values is not None:
                values[step.samples, step.number] = step.values
            times[step.samples, step.number] = now + step.waits
            marks[step.samples, step.number] = labels[step.types]
        return cls(times, marks, now, rollout.capped[0], values, rollout.prepared.sequences.axis)

    @classmethod
    def chosen_from(cls, forecasts: Sequence[Forecast], rows: np.ndarray) -> Forecast:
        """These rows of all their paths together."""
        width = int(np.concatenate([forecast.counts() for forecast in forecasts])[rows].max())

        def joined(name: str, padding: float | None) -> np.ndarray:
            parts = [getattr(forecast, name)[:, :width] for forecast in forecasts]
            blanks = [np.full((len(part), width - part.shape[1]), padding) for part in parts]
            return np.vstack([np.hstack(pair) for pair in zip(parts, blanks, strict=True)])[rows]

        return replace(
            forecasts[0],
            times=joined("times", np.nan),
            marks=joined("marks", None),
            capped=np.concatenate([forecast.capped for forecast in forecasts])[rows],
            values=None if forecasts[0].values is None else joined("values", np.nan),
        )

    @property
    def dates(self) -> np.ndarray:
        """`times` as datetime64 on the wall clock of the history's zone, padded with NaT."""
        if not self.axis.is_datetime:
            raise InputError("The history's times are plain numbers, so its futures have no dates.")
        return self.axis.to_instants(self.times.ravel()).tz_localize(None).to_numpy().reshape(self.times.shape)

    def counts(self, waits: ArrayLike = np.inf, mark: str | None = None) -> np.ndarray:
        """Returns how many events, or how many of one type, come within each wait of `now`: a row for each future."""
        times = self.times if mark is None else np.where(self.marks == mark, self.times, np.nan)
        ends = self.now + as_waits(waits, self.axis)
        return np.array([np.searchsorted(path[~np.isnan(path)], ends, side="right") for path in times])
