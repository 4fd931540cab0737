"""The next-event models that are compared: SurF, and simple baselines that are fitted to a training split."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special, stats

from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.forecasting.next_event.scoring import event_scores
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.streams import Streams
from surf_hf.simulation.ingredients import draw_by_row

Continuations = tuple[np.ndarray, np.ndarray]  # the gaps and the types, each [sequences, samples, steps]


class EventModel(Protocol):
    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        """Returns time_nll, mark_nll, residual, expected_gap and predicted_type for each event but a sequence's first.

        A forecaster without a distribution gives only the last two.
        """

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations: ...


@dataclass(frozen=True)
class SurFEventModel:
    model: SurFPreTrainedModel
    labels: list[str]
    context: Streams | None = None
    show_progress: bool = False

    def _prepared(self, streams: Streams) -> PreparedInputs:
        context = None if self.context is None else self.context.to_log(self.labels)
        return PreparedInputs(self.model, streams.to_log(self.labels), context)

    def _numbers(self, prepared: PreparedInputs) -> np.ndarray:
        """The protocol's number for each of the task's labels; -1 for those that only the model knows."""
        numbers = {label: number for number, label in enumerate(self.labels)}
        return np.array([numbers.get(label, -1) for label in prepared.labels])

    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        prepared = self._prepared(streams)
        scores = event_scores(prepared, show_progress=self.show_progress)
        return scores | {"predicted_type": self._numbers(prepared)[scores["predicted_type"]]}

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations:
        prepared, shape = self._prepared(histories), (len(histories), samples, steps)
        waits, types = np.zeros(shape), np.zeros(shape, np.int64)
        for step in Rollout(
            prepared, num_samples=samples, num_events=steps, seed=seed, show_progress=self.show_progress
        ):
            waits[step.sequences, step.samples, step.number] = step.waits
            types[step.sequences, step.samples, step.number] = step.types
        return np.diff(waits, prepend=0), self._numbers(prepared)[types]


class TrainMean:
    """Always the mean gap and the commonest type."""

    def __init__(self, train: Streams, num_types: int) -> None:
        self.gap, self.type = np.nanmean(train.gaps), np.bincount(train.types, minlength=num_types).argmax()

    def score(self, streams: Streams) -> dict[str, np.ndarray]:
        count = streams.num_tokens - len(streams)
        return {"expected_gap": np.full(count, self.gap), "predicted_type": np.full(count, self.type)}

    def sample(self, histories: Streams, steps: int, samples: int, seed: int) -> Continuations:
        shape = (len(histories), samples, steps)
        return np.full(shape, self.gap), np.full(shape, self.type)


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
        """Returns `[gaps, components]` memberships that give each component an equal share of the sorted gaps."""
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
        return gaps, np.stack(types[1:], axis=1).reshape(shape)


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
        """Returns the decayed count of each type just after each token, `[tokens, types]`, by a parallel scan."""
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
        return np.stack(all_gaps, axis=1).reshape(shape), np.stack(all_types, axis=1).reshape(shape)
