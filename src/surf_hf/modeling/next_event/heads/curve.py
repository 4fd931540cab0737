"""The interface that every intensity head implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from surf_hf.modeling.layers import Batched
from surf_hf.modeling.next_event.inversion import Roots, solve_cumulative

EPSILON = 1e-4  # keeps the paper's positive parameters away from zero
TABLE = (-4.0, 4.0, 41)  # the range of log x, and the number of points


@dataclass(frozen=True)
class Curve(Batched, ABC):
    """One cumulative intensity a position, on a clock x ≥ 0. Arguments and results are [positions, points]."""

    floor: Tensor  # scalar

    @abstractmethod
    def cumulative(self, x: Tensor) -> Tensor:
        """Λ(x)"""

    @abstractmethod
    def intensity(self, x: Tensor) -> Tensor:
        """λ(x), the slope of Λ, never below the floor."""

    def cumulative_along(self, x: Tensor, points: int) -> Tensor:
        """Λ on a rising grid. A head that needs quadrature spends only `points` on each step of it."""
        return self.cumulative(x)

    def coarse(self) -> Curve:
        """The same curve with no more quadrature than training gave it."""
        return self

    def inverse(self, noise: Tensor) -> Tensor:
        """The x at which Λ reaches `noise`."""
        return self.solve(noise, self._rough_inverse(noise)).values.exp()

    def _rough_inverse(self, noise: Tensor) -> Tensor:
        """Log x, interpolated in a table of log Λ: near enough that one Newton step usually ends the search."""
        grid = torch.linspace(*TABLE, dtype=noise.dtype, device=noise.device)
        table = self.cumulative_along(grid.exp().expand(len(noise), -1), 1).log()
        wanted = noise.clamp(1e-30, 1e30).log()
        index = torch.searchsorted(table[:, 1:-1].contiguous(), wanted)
        below, above = table.gather(1, index), table.gather(1, index + 1)
        return (grid[index] + (grid[1] - grid[0]) * (wanted - below) / (above - below)).nan_to_num().clamp(-70, 12)

    def solve(self, noise: Tensor, start: Tensor, tolerance: float | None = None) -> Roots:
        """The log of that x, by Newton's method from the log x in `start`."""

        def evaluate(log_x: Tensor) -> tuple[Tensor, Tensor]:
            x = log_x.exp()
            return self.cumulative(x), self.intensity(x) * x

        return solve_cumulative(evaluate, noise, start, tolerance, smooth=noise.dtype == torch.float32)


@dataclass(frozen=True)
class CurvePerType(Curve):
    """The ground intensity of one curve a type. Row `position * num_types + type` of `parts` is that type's."""

    parts: Curve
    num_types: int

    def _each(self, method: str, x: Tensor, *arguments: int) -> Tensor:
        values = getattr(self.parts, method)(x.repeat_interleave(self.num_types, 0), *arguments)
        return values.unflatten(0, (-1, self.num_types))

    def intensities(self, x: Tensor) -> Tensor:
        """[positions, types, points]"""
        return self._each("intensity", x)

    def cumulative(self, x: Tensor) -> Tensor:
        return self._each("cumulative", x).sum(1)

    def cumulative_along(self, x: Tensor, points: int) -> Tensor:
        return self._each("cumulative_along", x, points).sum(1)

    def intensity(self, x: Tensor) -> Tensor:
        return self.intensities(x).sum(1)

    def take(self, index: Tensor) -> CurvePerType:
        rows = index[:, None] * self.num_types + index.new_tensor(range(self.num_types))
        return CurvePerType(self.floor, self.parts.take(rows.flatten()), self.num_types)
