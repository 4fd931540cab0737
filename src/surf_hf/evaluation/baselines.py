"""Simple forecasters that are fitted to a training split."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from surf_hf.evaluation.forecasters import Continuations
from surf_hf.sequences.streams import Streams
from surf_hf.simulation.ingredients import draw_by_row


class TrainMean:
    """Always the mean gap and the commonest type."""

    def __init__(self, train: Streams, num_types: int) -> None:
        self.gap, self.type = np.nanmean(train.gaps), np.bincount(train.types, minlength=num_types).argmax()

    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        count = streams.num_tokens - len(streams)
        return {"expected_gap": np.full(count, self.gap), "predicted_type": np.full(count, self.type)}

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations:
        shape = (len(histories), samples, steps)
        return Continuations(np.full(shape, self.gap), np.full(shape, self.type))


class RenewalMarkov:
    """Independent gaps from a log-normal mixture, and types from a first-order Markov chain."""

    COMPONENTS, ITERATIONS, MAX_GAPS = 8, 50, 30_000

    def __init__(self, train: Streams, num_types: int) -> None:
        later = np.flatnonzero(train.positions > 0)
        self.mean_gap = train.gaps[later].mean()
        self._fit_mixture(np.log(self._fitted_gaps(train.gaps[later])))
        counts = np.zeros((num_types, num_types), np.float64)
        np.add.at(counts, (train.types[later - 1], train.types[later]), 1)
        counts += (counts.sum(0) + 1) / (len(later) + num_types)
        self.transitions = counts / counts.sum(1, keepdims=True)

    def _fitted_gaps(self, gaps: np.ndarray) -> np.ndarray:
        return gaps[:: -(-len(gaps) // self.MAX_GAPS)]

    def _first_memberships(self, logs: np.ndarray) -> np.ndarray:
        """[gaps, components]: each component holds an equal share of the sorted gaps."""
        size = min(self.COMPONENTS, len(logs))
        return np.eye(size)[(stats.rankdata(logs, "ordinal") - 1).astype(int) * size // len(logs)]

    def _fit_mixture(self, logs: np.ndarray) -> None:
        """Expectation-maximisation."""
        memberships, least = self._first_memberships(logs), max(logs.std() / 100, 1e-3)
        for _ in range(self.ITERATIONS):
            totals = memberships.sum(0) + 1e-9
            self.weights, self.centres = totals / totals.sum(), logs @ memberships / totals
            variances = ((logs[:, None] - self.centres) ** 2 * memberships).sum(0) / totals
            self.widths = np.maximum(np.sqrt(variances), least)
            memberships = special.softmax(self._component_densities(logs), axis=1)

    def _component_densities(self, logs: np.ndarray) -> np.ndarray:
        return np.log(self.weights) + stats.norm.logpdf(logs[:, None], self.centres, self.widths)

    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        later = np.flatnonzero(streams.positions > 0)
        logs, last = np.log(streams.gaps[later]), streams.types[later - 1]
        survivals = stats.norm.logsf(logs[:, None], self.centres, self.widths)
        return {
            "time_nll": logs - special.logsumexp(self._component_densities(logs), axis=1),
            "mark_nll": -np.log(self.transitions[last, streams.types[later]]),
            "residual": -special.logsumexp(survivals, b=self.weights, axis=1),
            "expected_gap": np.full(len(later), self.mean_gap),
            "predicted_type": self.transitions.argmax(1)[last],
        }

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations:
        rng, shape = np.random.default_rng(seed), (len(histories), samples, steps)
        components = rng.choice(len(self.weights), shape, p=self.weights)
        types = [np.repeat(histories.types[histories.offsets[1:] - 1], samples)]
        for _ in range(steps):
            types.append(draw_by_row(rng, self.transitions, types[-1]))
        gaps = rng.lognormal(self.centres[components], self.widths[components])
        return Continuations(gaps, np.stack(types[1:], axis=1).reshape(shape))
