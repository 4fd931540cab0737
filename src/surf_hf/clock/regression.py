"""A robust Poisson regression of daily counts on terms, around a level that wanders.

How far the level wanders, how noisy a day is and how large each term's weights may be are all chosen by the marginal
likelihood, so a term that the log does not bear out is dropped, and one that it does is hardly shrunk.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import xlogy

from surf_hf.clock.hours import HourlyEvidence
from surf_hf.clock.terms import Term

OUTLIER = 3.0  # in standard deviations; the weight of a day beyond this fades fast
SPARSE_FREEDOM = 2.0  # of the Student's t that a sparse term's weights follow
MAX_WIDENING = 3.0  # of a term's spread
MAX_STEP = 2.0  # of a day's log rate in one round
NOISES = (1e-6, 50.0)  # bounds on the variance of a day's rate, relative to its square
WANDERS = (1e-6, 3.0)  # and on the level's variance over a day, relative to that of a day's count


@dataclass
class Block:
    """One term in the fit."""

    term: Term
    columns: np.ndarray  # [rows, weights]
    variances: np.ndarray  # [weights] of the prior
    scale: float  # their typical one
    weights: np.ndarray
    is_shrunk: bool = True
    gain: float = np.inf
    prior_volume: float = 0.0  # the log determinant of the prior that gave `weights`


class Regression:
    """Call `step` until it settles. `days` are the rows' own, in order. `offset` is a known part of the log rate."""

    def __init__(self, days: np.ndarray, counts: np.ndarray, offset: np.ndarray) -> None:
        self.counts, self.offset, self.steps = counts, offset, np.diff(days).astype(np.float64)
        self.blocks: dict[str, Block] = {}
        self.hourly: tuple[list[str], HourlyEvidence] | None = None
        usual = np.exp(offset) * counts.sum() / np.exp(offset).sum()
        self.fitted = np.log((counts + 0.5) / (1 + 0.5 / usual))
        self.noise, self.wander, self.loosening, self.rounds = 0.05, 0.02, np.ones(len(self.steps)), 0
        self.covariance = np.zeros((0, 0))

    def add(self, name: str, term: Term, columns: np.ndarray, *, is_shrunk: bool = True) -> None:
        size = columns.shape[1]
        variances = np.full(size, term.spread**2)
        self.blocks[name] = Block(term, columns, variances, term.spread**2, np.zeros(size), is_shrunk)

    def scores(self) -> np.ndarray:
        """Returns each row's error in standard deviations, by the negative binomial's deviance."""
        counts, means, size = self.counts, np.exp(self.fitted), 1 / self.noise
        deviances = xlogy(counts, counts / means) - (counts + size) * np.log1p((counts - means) / (means + size))
        return np.sign(counts - means) * np.sqrt(2 * np.maximum(deviances, 0))

    def drop_unproven(self, leniency: float = 0.0) -> None:
        """Drops the terms that gain too little, the weakest first, so that of two that say the same, one stays."""
        weights, places = np.concatenate([block.weights for block in self.blocks.values()]), self.places()
        covariance, kept = self.covariance, np.ones(len(weights), bool)
        weak = [name for name, b in self.blocks.items() if b.is_shrunk and b.gain < b.term.min_gain - leniency]
        for name in sorted(weak, key=lambda name: self.blocks[name].gain):
            block, place = self.blocks[name], places[name]
            if self._gain(block, weights[place], covariance[place, place]) < block.term.min_gain - leniency:
                given = np.linalg.solve(covariance[place, place], covariance[place]).T
                weights, covariance = weights - given @ weights[place], covariance - given @ covariance[place]
                kept[place] = False
                del self.blocks[name]
        self.covariance = covariance[np.ix_(kept, kept)]
        for block, place in zip(self.blocks.values(), self.places().values(), strict=True):
            block.weights = weights[kept][place]

    def _gain(self, block: Block, weights: np.ndarray, covariance: np.ndarray) -> float:
        """By Savage and Dickey: the posterior's density at zero, against the prior's.

        Very noisy days are far from normal, and say less than they seem to.
        """
        volume = np.linalg.slogdet(covariance)[1] - block.prior_volume
        return float(weights @ np.linalg.solve(covariance, weights) + volume) / 2 / (1 + self.noise)

    def step(self) -> None:
        means = np.exp(self.fitted)
        errors, trust = (self.counts - means) / means, np.ones(len(means))
        if self.rounds:
            errors = np.minimum(errors, 1 + 4 * np.sqrt(1 / means + self.noise) + 3 / means)
            trust = np.minimum(OUTLIER**2 / (self.scores() ** 2 + 1e-9), 1) ** 2 + 1e-9
        targets = self.fitted - self.offset + errors
        precisions = trust / (1 / means + self.noise)
        stiffness = self._stiffness(self.wander, np.mean(1 / (1 / means + self.noise)))

        design = np.concatenate([*(block.columns for block in self.blocks.values()), targets[:, None]], 1)
        weighted = design * precisions[:, None]
        smoothed = lapack.dptsv(_diagonal(precisions, stiffness), -stiffness, weighted)[2]
        gram = weighted[:, :-1].T @ (design - smoothed)
        precision, pull = self._with_hours(gram[:, :-1], gram[:, -1])
        variances = np.concatenate([block.variances for block in self.blocks.values()])
        self.covariance = np.linalg.inv((precision + precision.T) / 2 + np.diag(1 / variances))
        weights = self.covariance @ pull
        effects, level = design[:, :-1] @ weights, smoothed[:, -1] - smoothed[:, :-1] @ weights
        self.fitted += np.clip(self.offset + effects + level - self.fitted, -MAX_STEP, MAX_STEP)
        self.fitted = np.maximum(self.fitted, np.log(self.counts.mean()) - 12)

        freedom = self._update_priors(weights)
        # A level that jumped may have jumped further.
        self.loosening = np.maximum(np.diff(level) ** 2 * stiffness * self.loosening, 1) ** 2
        self.loosening = np.minimum(self.loosening, 1e4)
        self._update_noise(targets - effects, means, trust, len(means) / max(len(means) - freedom, len(means) / 3))
        self.rounds += 1

    def places(self) -> dict[str, slice]:
        """Returns where each block's weights are among all."""
        ends = np.cumsum([len(block.weights) for block in self.blocks.values()])
        return dict(zip(self.blocks, map(slice, [0, *ends], ends), strict=True))

    def _with_hours(self, precision: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.hourly is not None:
            (names, evidence), places = self.hourly, self.places()
            own = np.array([name in places for name in names])
            index = np.r_[(*(places[name] for name in dict.fromkeys(names) if name in places), slice(0, 0))]
            precision[np.ix_(index, index)] += evidence.precision[np.ix_(own, own)]
            pull[index] += evidence.pull[own]
        return precision, pull

    def _stiffness(self, wander: np.ndarray | float, precision: np.ndarray | float) -> np.ndarray:
        return precision / (wander * self.steps * self.loosening)

    def _update_priors(self, weights: np.ndarray) -> float:
        """MacKay's fixed point for each block's variance. Returns how many weights the data decided."""
        freedom = 0.0
        for block, place in zip(self.blocks.values(), self.places().values(), strict=True):
            own, covariance = weights[place], self.covariance[place, place]
            decided = np.clip(1 - covariance.diagonal() / block.variances, 0, 1)
            block.weights, freedom = own, freedom + decided.sum()
            if not block.is_shrunk:
                continue
            block.prior_volume = float(np.log(block.variances).sum())
            block.gain = self._gain(block, own, covariance)
            widest = (MAX_WIDENING * block.term.spread) ** 2
            squares = (own**2 * block.scale / block.variances).sum()
            block.scale = float(
                np.clip((squares + 1e-12) / (decided.sum() + 1e-9), max(block.scale / 30, 1e-8), widest)
            )
            block.variances = np.full(len(own), block.scale)
            if block.term.is_sparse:
                standing_out = np.maximum(own**2 - 4 * covariance.diagonal(), 0)
                block.variances += standing_out / (1 + SPARSE_FREEDOM)
        return freedom

    def _update_noise(self, residuals: np.ndarray, means: np.ndarray, trust: np.ndarray, inflation: float) -> None:
        """The best of a small grid around the present noise and wander, all solved as one tridiagonal system."""
        factors = np.array([1 / 100, 1 / 10, 1, 10] if not self.rounds else [1 / 4, 1, 4])
        factors = factors if self.rounds < 3 else np.sqrt(factors)
        noises = np.clip(self.noise * np.repeat(factors, len(factors)), *NOISES)
        wanders = np.clip(self.wander * np.tile(factors, len(factors)), *WANDERS)
        usual = 1 / (1 / means + noises[:, None])
        precisions, stiffness = usual * trust, self._stiffness(wanders[:, None], usual.mean(1, keepdims=True))
        residuals = residuals - np.average(residuals, weights=trust)
        links = np.c_[-stiffness, np.zeros(len(noises))].ravel()[:-1]
        pivots, _, smoothed, _ = lapack.dptsv(
            _diagonal(precisions, stiffness).ravel(), links, (precisions * residuals).ravel()
        )
        misfit = (precisions * residuals * (residuals - smoothed.reshape(precisions.shape))).sum(1)
        volume = np.log(np.maximum(pivots, 1e-300).reshape(precisions.shape) / usual).sum(1) - np.log(stiffness).sum(1)
        best = int(np.argmin(inflation * misfit + volume))
        self.noise, self.wander = float(noises[best]), float(wanders[best])


def _diagonal(precisions: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    diagonal = precisions.copy()
    diagonal[..., 1:] += stiffness
    diagonal[..., :-1] += stiffness
    return diagonal
