"""Samples futures of many histories, a bounded batch of paths at a time."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from surf_hf.errors import InputError
from surf_hf.features.next_event.context_statistics import Rows
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.prepared_inputs import Encoded, PreparedInputs
from surf_hf.forecasting.next_event.sampling.decoding import Decoder
from surf_hf.limits import MAX_ROLLOUT_EVENTS
from surf_hf.reading.report import warn_user
from surf_hf.sequences.resolution import Resolution

MAX_PATHS = 512
DROP_BELOW = 0.8  # finished paths are carried along until this share is left, since dropping copies the cache


class RolloutCapWarning(UserWarning):
    """Some paths reached the cap on events before their horizon."""


def warn_of_capped(capped: np.ndarray, limit: int) -> None:
    if capped.any():
        warn_user(
            f"{capped.sum():,} of {capped.size:,} sampled paths reached the cap of {limit:,} events "
            "before the horizon, so counts are lower bounds. Shorten the horizon or raise max_events.",
            RolloutCapWarning,
        )


@dataclass(frozen=True)
class Step(Rows):
    """Event `number` of some paths."""

    number: int
    sequences: np.ndarray
    samples: np.ndarray
    waits: np.ndarray  # since `now`
    types: np.ndarray  # places in the task's labels
    values: np.ndarray | None


class Rollout:
    """Iterate for the sampled events. A path ends after `num_events` or at the `horizon`, whichever is first.

    `now` and `horizon` may have one entry a sequence. Afterwards `capped`, [sequences, samples], says which paths
    were cut short by `max_events`.
    """

    def __init__(
        self,
        prepared: PreparedInputs,
        *,
        num_samples: int,
        num_events: int | None = None,
        horizon: ArrayLike | None = None,
        now: ArrayLike | None = None,
        seed: int | None = None,
        max_events: int = MAX_ROLLOUT_EVENTS,
        show_progress: bool = False,
    ) -> None:
        if num_events is None and horizon is None:
            raise InputError("Say how far to forecast, with num_events or horizon.")
        for name, count in (("num_events", num_events), ("num_samples", num_samples), ("max_events", max_events)):
            if count is not None and not (isinstance(count, numbers.Integral) and count > 0):
                raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
        self.prepared, self.num_samples, self.show_progress = prepared, num_samples, show_progress
        self.silence, self.resolution = prepared.silence(now), prepared.resolution()
        self.horizons = (
            np.full(len(self.silence), np.inf) if horizon is None else prepared.per_sequence(horizon, "horizon")
        )
        if (self.horizons <= 0).any():
            raise InputError(f"horizon must be positive, not {self.horizons.min()}.")
        self.num_events, self.limit = num_events, num_events or max_events
        self.capped = np.zeros((len(self.silence), num_samples), bool)
        self.generator = torch.Generator(prepared.model.device)
        self.generator.manual_seed(int(np.random.default_rng(seed).integers(2**63)))

    def with_samples(self, num_samples: int) -> Rollout:
        other = copy(self)
        other.num_samples, other.capped = num_samples, np.zeros((len(self.capped), num_samples), bool)
        return other

    def __iter__(self) -> Iterator[Step]:
        yield from self.steps()
        warn_of_capped(self.capped, self.limit)

    def steps(self) -> Iterator[Step]:
        """Yields the steps with no warning about the cap. Each call draws new paths."""
        self.capped = np.zeros_like(self.capped)
        prepared, paths = self.prepared, min(MAX_PATHS, self.prepared.batch_targets)
        pieces = Pieces.last(prepared.streams, prepared.spec)
        bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"
        with tqdm(
            total=self.capped.size, desc="Sampling", disable=not self.show_progress, delay=2, bar_format=bar_format
        ) as bar:
            for encoded in prepared.encode(pieces, keep=True, max_targets=max(paths // self.num_samples, 1)):
                for samples in np.array_split(np.arange(self.num_samples), -(-self.num_samples // paths)):
                    yield from self._paths(encoded, samples, bar)

    def _paths(self, encoded: Encoded, samples: np.ndarray, bar: tqdm) -> Iterator[Step]:
        histories = self.prepared.streams.owners[encoded.packed.targets]
        owners = np.repeat(np.arange(len(histories)), len(samples))
        sequences, samples = histories[owners], np.tile(samples, len(histories))
        clock, silence = self.resolution.take(sequences), self.silence[sequences]
        distribution = encoded.distribution.take(owners)
        gaps = (
            self._first_gaps(encoded, silence, clock)
            if silence.any()
            else clock.record(distribution.sample(self.generator))
        )
        types = distribution.sample_types(gaps, self.generator)
        step = Step(0, sequences, samples, gaps - silence, types, distribution.sample_values(types, self.generator))

        decoder, total, shown = None, len(owners), 0.0
        while (alive := step.waits <= self.horizons[step.sequences]).any():
            yield step if alive.all() else step.take(alive)
            left = np.minimum(1 - step.waits / self.horizons[step.sequences], 1 - (step.number + 1) / self.limit)
            done = total - float(left[alive].sum())
            bar.update(done - shown)
            shown = done
            if step.number + 1 == self.limit:
                self.capped[step.sequences[alive], step.samples[alive]] = self.num_events is None
                break
            decoder = decoder or Decoder(self.prepared, encoded, owners, self.limit)
            if alive.mean() < DROP_BELOW:
                kept = np.flatnonzero(alive)
                decoder.keep(kept)
                step, gaps, clock = step.take(kept), gaps[kept], clock.take(kept)
            distribution = decoder.append(gaps, step.types, step.values)
            gaps = clock.record(distribution.sample(self.generator))
            types = distribution.sample_types(gaps, self.generator)
            values = distribution.sample_values(types, self.generator)
            step = Step(step.number + 1, step.sequences, step.samples, step.waits + gaps, types, values)
        bar.update(total - shown)

    def _first_gaps(self, encoded: Encoded, silence: np.ndarray, clock: Resolution) -> np.ndarray:
        """Gaps that are known to outlast the silence, by inverting Λ."""
        by_history = silence.reshape(len(encoded.history), -1)
        noise = torch.empty(by_history.shape, dtype=torch.float64, device=self.generator.device)
        waits = encoded.distribution.after(by_history[:, 0]).inverse(
            noise.exponential_(generator=self.generator).cpu().numpy()
        )
        recorded = clock.record(silence + waits.ravel())
        return np.where(recorded >= silence, recorded, np.maximum(recorded + clock.tick, silence))
