"""A multivariate Hawkes process with an exponential kernel, fitted by maximum likelihood."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from surf_hf.evaluation.forecasters import Continuations
from surf_hf.sequences.streams import Streams
from surf_hf.simulation.ingredients import draw_by_row

MAX_HAWKES_TYPES = 200
MAX_FITTED_CELLS = 500_000  # events × types


class Hawkes:
    """λ_k(t) = background[k] + Σ offspring[type of event, k] · decay · exp(-decay · time since the event)."""

    def __init__(self, train: Streams, num_types: int) -> None:
        self.num_types, budget = num_types, MAX_FITTED_CELLS // num_types
        firsts = train.offsets[:-1][train.offsets[:-1] < budget]
        train = train.cut(firsts, np.minimum(train.offsets[1 : len(firsts) + 1], budget))
        log_rate = -np.log(np.nanmean(train.gaps))
        best = optimize.minimize_scalar(
            lambda log_decay: self._fit(train, np.exp(log_decay), 20),
            bounds=(log_rate - 5, log_rate + 9),
            options={"xatol": 0.1},
        )
        self._fit(train, np.exp(best.x), 150)

    def _traces(self, streams: Streams) -> np.ndarray:
        """[tokens, types] the decayed count of each type just after each token, by a parallel scan."""
        traces, fades = np.eye(self.num_types)[streams.types], np.nan_to_num(np.exp(-self.decay * streams.gaps))
        reach = 1
        while reach < streams.lengths.max():
            traces[reach:] += fades[reach:, None] * traces[:-reach]
            fades[reach:] *= fades[:-reach].copy()
            reach *= 2
        return traces

    def _fit(self, train: Streams, decay: float, iterations: int) -> float:
        """Expectation-maximisation at one decay. Returns the negative log-likelihood."""
        self.decay, later = decay, np.flatnonzero(train.positions > 0)
        gaps, types, traces = train.gaps[later], train.types[later], self._traces(train)[later - 1]
        pulls, exposure = traces * (decay * np.exp(-decay * gaps))[:, None], -np.expm1(-decay * gaps) @ traces + 1e-9
        happened = np.eye(self.num_types)[types]
        self.background = (happened.sum(0) + 0.5) / gaps.sum() / 2
        self.offspring = np.full((self.num_types, self.num_types), 0.5 / self.num_types)
        for _ in range(iterations):
            rates = self.background[types] + np.einsum("nk,nk->n", pulls, self.offspring.T[types])
            self.background = (self.background * (happened.T @ (1 / rates)) + 0.01) / gaps.sum()
            self.offspring *= pulls.T @ (happened / rates[:, None]) / exposure[:, None]
        return float(self.background.sum() * gaps.sum() + exposure @ self.offspring.sum(1) - np.log(rates).sum())

    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        later = np.flatnonzero(streams.positions > 0)
        gaps, pending = streams.gaps[later], self._traces(streams)[later - 1] @ self.offspring
        rates = self.background + pending * (self.decay * np.exp(-self.decay * gaps))[:, None]
        base, total = self.background.sum(), pending.sum(1)
        residual = base * gaps - total * np.expm1(-self.decay * gaps)
        # The integral of exp(-Λ) is a confluent hypergeometric function.
        mean = special.hyp1f1(1, base / self.decay + 1, -total) / base
        chances = self.background * mean[:, None] + pending * ((1 - base * mean) / np.maximum(total, 1e-300))[:, None]
        return {
            "time_nll": residual - np.log(rates.sum(1)),
            "mark_nll": -np.log(rates[np.arange(len(later)), streams.types[later]] / rates.sum(1)),
            "residual": residual,
            "expected_gap": mean,
            "predicted_type": chances.argmax(1),
        }

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations:
        rng, shape = np.random.default_rng(seed), (len(histories), samples, steps)
        pending = np.repeat(self._traces(histories)[histories.offsets[1:] - 1] @ self.offspring, samples, axis=0)
        count, all_gaps, all_types = len(pending), [], []
        for _ in range(steps):
            # The next event is the earlier of a background one and an offspring, which may never come.
            with np.errstate(divide="ignore"):
                triggered = -np.log1p(-np.minimum(rng.exponential(size=count) / pending.sum(1), 1)) / self.decay
            gaps = np.minimum(rng.exponential(1 / self.background.sum(), count), triggered)
            pending *= np.exp(-self.decay * gaps)[:, None]
            rates = self.background + self.decay * pending
            types = draw_by_row(rng, rates / rates.sum(1, keepdims=True), np.arange(count))
            pending += self.offspring[types]
            all_gaps.append(gaps)
            all_types.append(types)
        return Continuations(np.stack(all_gaps, axis=1).reshape(shape), np.stack(all_types, axis=1).reshape(shape))
