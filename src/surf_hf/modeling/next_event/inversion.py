"""Batched safeguarded Newton iteration."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from surf_hf.errors import NumericalError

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
