"""A cumulative intensity: the interface of every head, its inversion, and its form on a linear or log clock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from surf_hf.errors import NumericalError
from surf_hf.modeling.layers import Batched, gauss_legendre, softplus

MAX_ITERATIONS = 200
TOLERANCES = {torch.float32: 5e-4, torch.float64: 1e-11}


class Roots(NamedTuple):
    values: Tensor
    iterations: Tensor  # the steps that each root took


@torch.no_grad()
def solve_cumulative(
    evaluate: Callable[[Tensor], tuple[Tensor, Tensor]],
    targets: Tensor,
    start: Tensor,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    *,
    smooth: bool = False,
) -> Roots:
    """Solve Λ(v) = target for a log time v, to a relative `tolerance` in Λ.

    `evaluate` gives Λ and dΛ/dv. Newton runs on log Λ, which is nearly straight in log time. A step is taken only
    if it stays inside the bracket and shrinks; otherwise the bracket is halved or, while it is open, widened.
    Targets of 0 and infinity give the two infinities. If Λ is `smooth`, with no narrow feature in log time, a Newton
    step leaves an error of second order, so a last step that is short enough is not checked.
    """
    tolerance = tolerance or TOLERANCES[targets.dtype]
    precision = 4 * torch.finfo(targets.dtype).eps
    log_targets = targets.log()
    settled = log_targets.isinf()
    values = start.expand_as(targets)
    low, high = torch.full_like(targets, -torch.inf), torch.full_like(targets, torch.inf)
    reach, last_step = torch.full_like(targets, 2.0), high
    iterations = torch.zeros_like(targets, dtype=torch.long)

    for _ in range(max_iterations + 1):
        cumulative, slope = evaluate(values)
        error = cumulative.log() - log_targets
        step = -error * cumulative / slope
        if smooth and (error * step).abs().le(tolerance).all():
            return Roots(values + step, iterations + ~settled)
        settled = settled | (error.abs() <= tolerance)
        if settled.all():
            return Roots(torch.where(log_targets.isinf(), log_targets, values), iterations)
        low, high = torch.where(error < 0, values, low), torch.where(error > 0, values, high)
        settled = settled | (high - low <= precision * values.abs().clamp(min=1e-3))
        newton, middle = values + step, (low + high) / 2
        bracketed = middle.isfinite()
        safe = (newton > low) & (newton < high) & (step.abs() <= torch.where(bracketed, 0.6 * last_step, reach))
        moved = torch.where(safe, newton, torch.where(bracketed, middle, values - reach * error.sign()))
        reach = torch.where(safe, reach, 2 * reach)
        last_step = torch.where(safe, step.abs(), high - low)
        values = torch.where(settled, values, moved)
        iterations += ~settled
    raise NumericalError(
        f"Inverting the cumulative intensity did not converge for {int((~settled).sum())} of {settled.numel()} "
        f"values in {max_iterations} iterations. The weights or the inputs may not be finite."
    )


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
        """Returns each type's intensity, `[positions, types, points]`."""
        return self._each("intensity", x)

    def cumulative(self, x: Tensor) -> Tensor:
        return self._each("cumulative", x).sum(1)

    def cumulative_along(self, x: Tensor, points: int) -> Tensor:
        return self._each("cumulative_along", x, points).sum(1)

    def intensity(self, x: Tensor) -> Tensor:
        return self.intensities(x).sum(1)

    def take(self, index: Tensor) -> CurvePerType:
        rows = index[:, None] * self.num_types + torch.arange(self.num_types, device=index.device)
        return CurvePerType(self.floor, self.parts.take(rows.flatten()), self.num_types)


BEND = 4.0  # the log clock turns into a power of time about here, so that even the floor ends every wait
POINTS_PER_STEP = 5
MEAN_POINTS = 64
MEAN_RANGE = (-9.0, 14.0)


@dataclass(frozen=True)
class ClockedCurve(Batched):
    """With u = (y - shift) / scale, the linear clock reads e^u and the log clock about log(1 + e^u).

    Arguments and results are [positions, points].
    """

    curve: Curve
    shift: Tensor  # [positions, 1]
    scale: Tensor
    logarithmic: bool

    def coarse(self) -> ClockedCurve:
        return replace(self, curve=self.curve.coarse())

    def clock(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The clock's reading x, and log dx/dy."""
        limit = 40.0 if y.dtype == torch.float32 else 300.0  # readings and their squares stay finite
        u = (y - self.shift) / self.scale
        if not self.logarithmic:
            u = u.clamp(max=limit)
            return u.exp(), u - self.scale.log()
        bent = (softplus(u) / BEND).clamp(max=limit)
        return BEND * bent.sinh(), bent.cosh().log() - softplus(-u) - self.scale.log()

    def cumulative(self, y: Tensor, *, rising: bool = False) -> Tensor:
        """Λ. Points that are `rising` may share their quadrature, at a small cost in accuracy."""
        x = self.clock(y)[0]
        return self.curve.cumulative_along(x, POINTS_PER_STEP) if rising else self.curve.cumulative(x)

    def log_density(self, y: Tensor) -> Tensor:
        return self.evaluate(y)[1]

    def evaluate(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Λ and the log density of y."""
        x, log_rate = self.clock(y)
        cumulative = self.curve.cumulative(x)
        return cumulative, self.curve.intensity(x).log() + log_rate - cumulative

    def inverse(self, noise: Tensor) -> Tensor:
        x = self.curve.inverse(noise)
        if not self.logarithmic:
            return self.shift + self.scale * x.log()
        unbent = BEND * (x / BEND).asinh()
        return self.shift + self.scale * (unbent + (-torch.expm1(-unbent)).log())

    def sample(self, generator: torch.Generator) -> Tensor:
        """Returns one draw a position, `[positions, 1]`."""
        return self.inverse(torch.empty_like(self.shift).exponential_(generator=generator))

    def capped_mean(self, cap: Tensor) -> Tensor:
        """E[min(e^y, e^cap)], as the integral of the survival function. [positions, 1]"""
        high = torch.minimum(cap, self.shift + MEAN_RANGE[1] * self.scale)
        low = torch.minimum(self.shift + MEAN_RANGE[0] * self.scale, high)
        nodes, weights = gauss_legendre(MEAN_POINTS, cap)
        y = low + (high - low) * nodes
        integrand = (y - self.curve.cumulative_along(self.clock(y)[0], 1)).exp()
        return low.exp() + (high - low) * (integrand @ weights)[:, None]
