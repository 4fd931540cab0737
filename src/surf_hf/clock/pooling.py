"""A hierarchical Poisson regression of many series at once, each around a level of its own that wanders.

A series' weight for a column is the sum of one for all series, one for each of its keys' values, and its own. The
variances of those parts are chosen by the marginal likelihood, so a series borrows as far as its own past is thin.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

CHUNK = 500  # series
MAX_KNOTS = 20  # of a level
TAIL_FREEDOM = 6.0  # of the Student's t that the series' own weights follow
NOISES = (1e-5, 30.0)  # bounds on the variance of a period's rate, relative to its square


@dataclass(frozen=True)
class Design:
    """The data of a regression. Columns come in the order shared, own."""

    counts: np.ndarray  # [series, periods], NaN where unknown
    shared: np.ndarray  # [periods, columns] that are the same for all series
    # For some series: their exposures, [series, periods], and their own columns, [series, columns, periods].
    own: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    blocks: np.ndarray  # [columns] the number of each one's block, whose weights share a variance
    spreads: np.ndarray  # [blocks] of their weights, before the data say otherwise
    keys: Sequence[np.ndarray]  # for each key, [series] codes from 0


class PooledRegression:
    """Call `step` a few times, on a sample of the series to settle the variances, and then on all."""

    def __init__(self, design: Design) -> None:
        self.design, (size, periods) = design, design.counts.shape
        knots = np.linspace(0, periods - 1, int(np.clip(periods // 6, 1, MAX_KNOTS)) + 1)
        ramps = ((np.arange(periods)[:, None] - knots[:-1]) / np.maximum(np.diff(knots), 1)).clip(0, 1) - 0.5
        # A level is a constant, a straight line, and a random walk from knot to knot. These weights are not pooled.
        self.level = np.c_[np.ones(periods), ramps.mean(1), ramps].astype(np.float32)
        self.pooled, last = slice(self.level.shape[1], None), len(design.spreads)
        self.blocks = np.r_[last, last + 1, np.full(ramps.shape[1], last + 2), design.blocks]
        self.own_variances = np.r_[design.spreads**2 / 2, 100, 0.5, 0.02]
        self.keys = [np.zeros(size, np.int64), *(codes for codes in design.keys if 0 < codes.max() < size - 1)]
        self.key_variances = [design.spreads**2 / (4 if number else 1) for number in range(len(self.keys))]
        self.key_weights = [np.zeros((codes.max() + 1, len(design.blocks))) for codes in self.keys]
        self.key_errors = [np.zeros_like(weights) for weights in self.key_weights]  # their posterior variances
        self.weights, self.errors = (np.zeros((size, len(self.blocks)), np.float32) for _ in range(2))
        self.scales = np.ones((size, len(self.own_variances)), np.float32)  # of each series' own variances
        self.noises = np.full(size, np.nan, np.float32)  # NaN until its first step

    def step(self, series: np.ndarray, updates: int = 0) -> None:
        """One step of Fisher scoring for these series, with so many `updates` of the variances."""
        chunks = np.array_split(series, -(-len(series) // CHUNK))
        kept = [self._evidence(rows) for rows in chunks] if updates else None
        for _ in range(max(updates, 1)):
            parts = [self._alone(rows, *(kept[n] if kept else self._evidence(rows))) for n, rows in enumerate(chunks)]
            alone, slopes, errors, precisions, pulls = map(np.concatenate, zip(*parts, strict=True))
            borrowed, uncertainty = self._pool(series, precisions, pulls, bool(updates))
            own = alone - np.einsum("skp,sp->sk", slopes, borrowed.astype(np.float32))
            self._update_own_variances(series, own, errors, bool(updates))
            left = 1 - slopes[:, self.pooled].diagonal(0, 1, 2)  # the share of the borrowed weight that counts
            own[:, self.pooled] += borrowed
            errors[:, self.pooled] += left**2 * uncertainty
            self.weights[series], self.errors[series] = own, errors

    def _evidence(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' likelihood of its weights, as the precision and the pull of a normal one."""
        (exposures, own), counts = self.design.own(rows), self.design.counts[rows]
        shared = np.c_[self.level, self.design.shared].astype(np.float32)
        is_known, size = ~np.isnan(counts) & (exposures > 1e-5), shared.shape[1]
        counts, exposures = np.where(is_known, counts, 0).astype(np.float32), np.maximum(exposures, 1e-5)
        periods = np.maximum(is_known.sum(1), 1)
        usual = exposures * ((counts.sum(1) + 0.1) / ((exposures * is_known).sum(1) + 1e-9))[:, None].clip(0, 1e12)
        weights, is_new = self.weights[rows], np.isnan(self.noises[rows])
        logs = weights[:, :size] @ shared.T + (weights[:, None, size:] @ own)[:, 0]
        logs[is_new] = np.log((counts / usual + 1)[is_new] / 2)
        means = usual * np.exp(logs.clip(-10, 8))
        errors = (counts - means) / means * is_known

        # The noise is what Poisson's leaves over, with the largest errors cut down to size.
        noises = np.where(is_new, 0.05, self.noises[rows])[:, None].astype(np.float32)
        limits = 1 + 4 * np.sqrt(1 / means + noises) + 3 / means
        errors, trust = np.minimum(errors, limits), is_known / (1 / means + noises) ** 2
        inflation = (periods / np.maximum(periods - 0.5 * len(self.blocks), periods / 2))[:, None]
        found = (trust * (inflation * errors**2 - 1 / means)).sum(1) / (trust.sum(1) + 1e-12)
        self.noises[rows] = np.where(is_new, 3 * found + 0.003, found).clip(*NOISES)
        precisions = (is_known / (1 / means + self.noises[rows, None])).astype(np.float32)

        upper, weighted = np.triu_indices(size), precisions[:, None] * own
        gram = np.zeros((len(rows), len(self.blocks), len(self.blocks)))
        gram[:, upper[0], upper[1]] = precisions @ (shared[:, upper[0]] * shared[:, upper[1]])
        gram[:, upper[1], upper[0]] = gram[:, upper[0], upper[1]]
        gram[:, size:] = np.concatenate([weighted @ shared, weighted @ own.swapaxes(1, 2)], 2)
        gram[:, :size, size:] = gram[:, size:, :size].swapaxes(1, 2)
        # From the present weights, so that single precision loses nothing of them.
        steps = precisions * (errors + logs * is_new[:, None]).astype(np.float32)
        pulls = np.c_[steps @ shared, (own @ steps[..., None])[..., 0]] + (gram @ weights[..., None])[..., 0]
        gram *= 1 + 1e-5 * np.eye(len(self.blocks))  # keeps it positive in spite of rounding
        return gram, pulls

    def _alone(self, rows: np.ndarray, gram: np.ndarray, pulls: np.ndarray) -> list[np.ndarray]:
        """The series' own weights if they borrowed nothing, their slopes in what they borrow, and their variances.

        Last come the precision and the pull of what is borrowed, with the own weights integrated out.
        """
        inverses = 1 / (self.own_variances * self.scales[rows])[:, self.blocks]
        covariance = np.linalg.inv(gram + inverses[:, None] * np.eye(len(self.blocks)))
        alone, slopes = (covariance @ pulls[..., None])[..., 0], covariance @ gram[:, :, self.pooled]
        precisions, pulls = (inverses[..., None] * slopes)[:, self.pooled], (inverses * alone)[:, self.pooled]
        return [part.astype(np.float32) for part in (alone, slopes, covariance.diagonal(0, 1, 2), precisions, pulls)]

    def _pool(
        self, series: np.ndarray, precisions: np.ndarray, pulls: np.ndarray, updates: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Backfits the weights of the keys. Returns their sum for each series, and its variance."""
        blocks, size, keys = self.design.blocks, pulls.shape[1], [codes[series] for codes in self.keys]
        sums = [
            sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))), (len(weights), len(codes)))
            for codes, weights in zip(keys, self.key_weights, strict=True)
        ]
        covariances = [
            np.linalg.inv((each @ precisions.reshape(len(series), -1)).reshape(-1, size, size) + np.diag(1 / v[blocks]))
            for each, v in zip(sums, self.key_variances, strict=True)
        ]
        total = sum(weights[codes] for codes, weights in zip(keys, self.key_weights, strict=True))
        for _ in range(1 if len(keys) == 1 else 4):
            for number, (codes, each, covariance) in enumerate(zip(keys, sums, covariances, strict=True)):
                others = total - self.key_weights[number][codes]
                left = each @ (pulls - (precisions @ others[..., None].astype(np.float32))[..., 0])
                weights = self.key_weights[number] = (covariance @ left[..., None])[..., 0]
                total = others + weights[codes]
                if number:  # what a key's values have in common belongs to all series
                    common = weights.sum(0) / (
                        len(np.unique(codes)) + (self.key_variances[number] / self.key_variances[0])[blocks]
                    )
                    self.key_weights[0] += common
                    weights -= common * (each.sum(1) > 0)[:, None]
        for number, (weights, covariance) in enumerate(zip(self.key_weights, covariances, strict=True)):
            errors = self.key_errors[number] = covariance.diagonal(0, 1, 2)
            if updates:
                variances = self.key_variances[number]
                decided = (1 - errors / variances[blocks]).clip(0).sum(0)
                self.key_variances[number] = _variances(variances, blocks, (weights**2).sum(0), decided)
        return total, sum(errors[codes] for codes, errors in zip(keys, self.key_errors, strict=True))

    def _update_own_variances(self, series: np.ndarray, own: np.ndarray, errors: np.ndarray, updates: bool) -> None:
        scales, members = self.scales[series], np.eye(len(self.own_variances))[self.blocks]
        decided = (1 - errors / (self.own_variances * scales)[:, self.blocks]).clip(0)
        if updates:
            squares = (own**2 / scales[:, self.blocks]).sum(0)
            found = _variances(self.own_variances, self.blocks, squares, decided.sum(0))
            found[self.blocks[0]] = self.own_variances[self.blocks[0]]
            self.own_variances = found
        # A series that departs far from the others is held to them less.
        squares = own**2 @ members / self.own_variances
        self.scales[series] = ((TAIL_FREEDOM + squares) / (TAIL_FREEDOM + decided @ members)).clip(0.3, 1e4)


def _variances(old: np.ndarray, blocks: np.ndarray, squares: np.ndarray, decided: np.ndarray) -> np.ndarray:
    """MacKay's fixed point for each block, from its columns' squared weights and how many of them the data decided."""
    squares, decided = (np.bincount(blocks, part, len(old)) for part in (squares, decided))
    return ((squares + 0.2 * old) / (decided + 0.2)).clip(np.maximum(old / 20, 1e-7), 4.0)
