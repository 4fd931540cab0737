"""The next event's value, as a mixture of guesses from the history and the context. The network weighs the guesses."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.past_types import normalised, smoothed
from surf_hf.features.next_event.value_bins import NUM_VALUE_BINS

OWN_GUESSES = ("last", "recent", "all", "same_type", "last_of_same_type")  # each is made exactly, and roughly
CONTEXT_GUESSES = ("same_type", "after_same_value", "all")
NUM_VALUE_GUESSES = 2 * len(OWN_GUESSES) + len(CONTEXT_GUESSES)
EXACT_WIDTH = 0.01  # of a logistic kernel in log value
ROUGH_WIDTH = 0.3  # in spreads
BISECTIONS = 22


class NextValue:
    """Kernels at each of the last values, and at each of the context's bins, given [positions, types] chances."""

    def __init__(self, history: NormalisedHistory, type_chances: np.ndarray) -> None:
        assert history.values is not None
        self.values, statistics = history.normalised_values, history.statistics
        values, edges, unit = self.values, statistics.value_bins.edges, self.values.unit[:, None]
        self.is_signed = (history.values < 0).any(1) | (edges[0] < 0)
        self.own = _own_shares(history, type_chances)

        by_type, after = statistics.tables["value_by_type"], statistics.tables["value_after_value"]
        counts = by_type.counts.sum(0)
        overall = counts / max(counts.sum(), 1)
        guesses = [
            type_chances @ smoothed(by_type.lookup(np.arange(statistics.num_types)), overall),
            smoothed(after.lookup(history.situations["value"]), overall),
            np.tile(overall, (len(history), 1)),
        ]
        self.context = np.stack(guesses, axis=1)
        means = statistics.tables["value_sums"].counts.sum(0) / np.maximum(counts, 1) * statistics.value_bins.size
        bin_widths = np.minimum(np.diff(np.arcsinh(edges / unit)) / 4, 0.3) + EXACT_WIDTH
        is_repeated = np.abs(means - edges[1:]) <= 1e-5 * np.abs(edges[1:])
        self.centres = np.c_[values.logs, values.logs, np.arcsinh(means / unit)]
        self.widths = np.c_[
            np.full(values.logs.shape, EXACT_WIDTH),
            np.broadcast_to(ROUGH_WIDTH * values.spread[:, None], values.logs.shape),
            np.where(is_repeated, EXACT_WIDTH, bin_widths),
        ]

    @property
    def evidence(self) -> np.ndarray:
        """[positions, NUM_VALUE_GUESSES] the share of each guess that has any value behind it."""
        return np.c_[self.own.sum(2), self.own.sum(2), self.context.sum(2)]

    def densities(self, values: np.ndarray) -> np.ndarray:
        """[positions, NUM_VALUE_GUESSES] of these values' logarithms."""
        chances = expit((np.arcsinh(values / self.values.unit)[:, None] - self.centres) / self.widths)
        kernels = (chances * (1 - chances) / self.widths)[..., None]
        exact, rough = np.split(kernels[:, :-NUM_VALUE_BINS], 2, axis=1)
        return np.concatenate([self.own @ exact, self.own @ rough, self.context @ kernels[:, -NUM_VALUE_BINS:]], 1)[
            ..., 0
        ]

    def _kernel_weights(self, weights: np.ndarray) -> np.ndarray:
        exact, rough, context = np.split(weights[:, None], [len(OWN_GUESSES), 2 * len(OWN_GUESSES)], axis=2)
        return normalised(np.concatenate([exact @ self.own, rough @ self.own, context @ self.context], 2)[:, 0] + 1e-30)

    def _to_values(self, logs: np.ndarray) -> np.ndarray:
        values = np.sinh(logs) * self.values.unit[:, None]
        values = np.where(self.is_signed[:, None], values, np.maximum(values, 0)) * self.values.has_size[:, None]
        return np.where(self.evidence.sum(1, keepdims=True) > 0, values, np.nan)

    def quantiles(self, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """[positions, levels] given each guess's weight. NaN where no value has been seen."""
        kernels = self._kernel_weights(weights).astype(np.float32)
        used = kernels.max(0) > 1e-6
        kernels, centres = kernels[:, used, None], self.centres[:, None, used].astype(np.float32)
        sharpness = (0.5 / self.widths[:, None, used]).astype(np.float32)
        middle, reach = np.zeros((len(kernels), len(levels)), np.float32), 32.0
        for _ in range(BISECTIONS):
            cdf = (np.tanh((middle[..., None] - centres) * sharpness) @ kernels)[..., 0] / 2 + 0.5
            reach /= 2
            middle += np.where(cdf < levels, reach, -reach)
        # Within an exact kernel, the answer is the value that it repeats.
        distances = np.where(
            self.widths[:, None] > EXACT_WIDTH, np.inf, np.abs(middle[..., None] - self.centres[:, None])
        )
        nearest = np.take_along_axis(self.centres, distances.argmin(2), 1)
        return self._to_values(np.where(distances.min(2) < 3 * EXACT_WIDTH, nearest, middle))

    def sample(self, weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """[positions] from [2, positions] uniform draws."""
        totals = self._kernel_weights(weights).cumsum(1)
        kernel = (totals[:, :-1] <= uniforms[0, :, None]).sum(1, keepdims=True)
        centres, widths = (np.take_along_axis(part, kernel, 1) for part in (self.centres, self.widths))
        # The noise is bounded, and left off an exact repeat, so that no path feeds on its own outliers.
        noise = np.log(uniforms[1] / (1 - uniforms[1]) + 1e-9).clip(-4, 4)[:, None] * (widths > EXACT_WIDTH)
        return self._to_values(centres + widths * noise)[:, 0]


def _own_shares(history: NormalisedHistory, type_chances: np.ndarray) -> np.ndarray:
    """[positions, OWN_GUESSES, lookback]. A type that the history has no value for adds nothing to its guesses."""
    known, lags, past = history.normalised_values.known, np.arange(history.lookback), history.past_types
    types = np.maximum(history.types[:, : history.lookback], 0)

    def overall(decay: float) -> np.ndarray:
        weights = known * decay**lags
        return weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)

    def by_type(decay: float) -> np.ndarray:
        weights = known * decay**lags
        totals = np.maximum(np.take_along_axis(past.weigh(weights), types, 1), 1e-37)
        return weights / totals * np.take_along_axis(type_chances, types, 1)

    return np.stack([overall(0.01), overall(0.8), overall(1.0), by_type(0.97), by_type(0.3)], axis=1)
