"""The wait as a mixture of two predictions: one on the wall clock, and one on the calendar's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.modeling.next_event.curves import solve_cumulative
from surf_hf.modeling.next_event.waits import WaitDistribution

MEAN_POINTS = 48
LOOSEST_LOG_WAIT = 200.0
TOLERANCES = {torch.float32: 5e-5, torch.float64: 1e-11}


@dataclass(frozen=True)
class TwoClockWaits:
    """It answers as a `WaitDistribution` does, in wall-clock seconds."""

    wall: WaitDistribution
    calendar: WaitDistribution
    log_weights: Tensor  # [2, positions, 1]
    clock: CalendarClock
    times: np.ndarray  # [positions, 1] of the last event

    @classmethod
    def of(
        cls, wall: WaitDistribution, calendar: WaitDistribution, logits: Tensor, clock: CalendarClock, times: np.ndarray
    ) -> TwoClockWaits:
        logits = logits.to(wall.floor.dtype)[:, None]
        if clock.has_closures:  # which the wall clock knows nothing of
            logits = torch.full_like(logits, torch.inf)
        return cls(wall, calendar, nn.functional.logsigmoid(torch.stack([-logits, logits])), clock, times[:, None])

    @property
    def location(self) -> Tensor:
        return self.wall.location

    def take(self, index: Tensor) -> TwoClockWaits:
        wall, calendar, times = self.wall.take(index), self.calendar.take(index), self.times[index.cpu().numpy()]
        return TwoClockWaits(wall, calendar, self.log_weights[:, index], self.clock, times)

    def coarse(self) -> TwoClockWaits:
        return replace(self, wall=self.wall.coarse(), calendar=self.calendar.coarse())

    def _through(self, method: str, waits: Tensor) -> Tensor:
        return torch.as_tensor(getattr(self.clock, method)(self.times, waits.cpu().numpy()), device=waits.device)

    def _mixed_cumulative(self, wall: Tensor, calendar: Tensor) -> Tensor:
        both = torch.stack([wall, calendar])
        # While the survival is near 1 its logarithm has few digits, and the CDF has them all.
        cdf = -(self.log_weights.exp() * torch.expm1(-both)).sum(0)
        return torch.where(cdf < 0.5, -torch.log1p(-cdf.clamp(max=0.5)), -(self.log_weights - both).logsumexp(0))

    def cumulative(self, waits: Tensor, *, rising: bool = False) -> Tensor:
        calendar = self.calendar.cumulative(self._through("elapsed", waits), rising=rising)
        return self._mixed_cumulative(self.wall.cumulative(waits, rising=rising), calendar)

    def log_density(self, waits: Tensor) -> Tensor:
        calendar = self.calendar.log_density(self._through("elapsed", waits))
        both = torch.stack([self.wall.log_density(waits), calendar + self._through("rate", waits).log()])
        return (self.log_weights + both).logsumexp(0)

    def _cumulative_and_slope(self, waits: Tensor, targets: Tensor) -> Tensor:
        """[2, positions, 1] Λ, and its slope in the log wait on the way to the target."""
        elapsed = self._through("elapsed", waits)
        wall, calendar = self.wall.evaluate(waits), self.calendar.evaluate(elapsed)
        cumulative = self._mixed_cumulative(wall[0], calendar[0]).double()
        intensities = (self.log_weights + torch.stack([wall[1], calendar[1]]) + cumulative).exp()
        slopes = intensities * torch.stack([waits, elapsed])
        parts = (
            part.detach().cpu().numpy() for part in (waits, elapsed, *slopes, (targets / cumulative).log() * cumulative)
        )
        return torch.stack(
            [cumulative, torch.as_tensor(slope_towards(self.clock, self.times, *parts), device=waits.device)]
        )

    def inverse(self, noise: Tensor) -> Tensor:
        owners = torch.arange(len(noise), device=noise.device).repeat_interleave(noise.shape[1])
        wall, calendar = self.wall.rough_inverse(noise), self._through("wait_for", self.calendar.rough_inverse(noise))
        start = torch.where(self.log_weights[1] > self.log_weights[0], calendar, wall).log() - self.location
        tried, found = torch.full_like(start, torch.nan).flatten(), start.new_zeros(2, start.numel())

        def evaluate(logs: Tensor) -> tuple[Tensor, Tensor]:
            # Roots near a shut night take many more steps than the rest, so only those that moved are evaluated.
            moved = (logs != tried).nonzero()[:, 0]
            tried.copy_(logs)
            if len(moved):
                part = self.take(owners[moved])
                waits = (logs[moved, None].clamp(max=LOOSEST_LOG_WAIT) + part.location).exp()
                found[:, moved] = part._cumulative_and_slope(waits, noise.flatten()[moved, None])[..., 0].to(
                    found.dtype
                )
            return found[0].clone(), found[1].clone()

        tolerance = TOLERANCES[self.wall.floor.dtype]
        roots = solve_cumulative(evaluate, noise.flatten(), start.nan_to_num(0, 0, 0).flatten(), tolerance)
        return (roots.values.view_as(noise) + self.location).exp()

    def sample(self, generator: torch.Generator) -> Tensor:
        """[positions, 1]"""
        on_calendar = torch.empty_like(self.location).uniform_(generator=generator) < self.log_weights[1].exp()
        calendar = self._through("wait_for", self.calendar.sample(generator).clamp(max=1e30))
        return torch.where(on_calendar, calendar, self.wall.sample(generator))

    def mean(self) -> Tensor:
        """[positions, 1] the mean of the wait capped at the longest gap seen."""
        longest = self.wall.longest
        cap = self._through("elapsed", longest).clamp(min=1e-300)
        low = torch.minimum(self.calendar.location.exp(), cap) / 100
        edges = low * (cap / low) ** torch.linspace(0, 1, MEAN_POINTS, dtype=cap.dtype, device=cap.device)
        survivals = nn.functional.pad((-self.calendar.cumulative(edges, rising=True)).exp(), (1, 0), value=1.0)
        chances = -survivals.diff(append=torch.zeros_like(survivals[:, :1]))
        middles = torch.cat([low / 2, (edges[:, 1:] + edges[:, :-1]) / 2, cap], 1)
        # The grid is too coarse for a sharp mode, so it only says how much longer waits are on the wall clock.
        stretch = (chances * self._through("wait_for", middles)).sum(1) / (chances * middles).sum(1)
        calendar = torch.minimum(stretch[:, None] * self.calendar.mean(cap), longest)
        return (self.log_weights.exp() * torch.stack([self.wall.mean(), calendar])).sum(0)


SHORTEST_STEP = 1e-6  # in log time: below it the clock's rate is more exact than a difference of its readings
LONGEST_STEP = 2.0
REFINEMENTS = 4  # each reads the clock once, and more no longer save evaluations of the network


@np.errstate(all="ignore")
def slope_towards(
    clock: CalendarClock,
    times: np.ndarray,
    waits: np.ndarray,
    elapsed: np.ndarray,
    wall_slope: np.ndarray,
    calendar_slope: np.ndarray,
    rise: np.ndarray,
) -> np.ndarray:
    """The mean slope in the log wait over the step that gains `rise`, given the slopes in each clock's log time."""
    total = wall_slope + calendar_slope
    even = np.nan_to_num(rise / total).clip(-LONGEST_STEP, LONGEST_STEP)  # the step, if the two clocks kept pace

    def excess(step: np.ndarray) -> np.ndarray:
        on_calendar = np.log(clock.elapsed(times, waits * np.exp(step)) / elapsed)
        return wall_slope * step + calendar_slope * on_calendar - total * even

    # The step lies between those that move each clock by `even`. The Illinois method closes in from there.
    step = np.nan_to_num(np.log(clock.wait_for(times, elapsed * np.exp(even)) / waits), posinf=0, neginf=0)
    error, other, other_error = wall_slope * (step - even), even, excess(even)
    for _ in range(REFINEMENTS):
        moved = step + (other - step) * np.nan_to_num(error / (error - other_error)).clip(0, 1)
        moved_error = excess(moved)
        has_crossed = moved_error * error < 0
        other, other_error = np.where(has_crossed, step, other), np.where(has_crossed, error, other_error / 2)
        step, error = moved, moved_error

    local = wall_slope + calendar_slope * clock.rate(times, waits) * waits / elapsed
    return np.where((np.abs(even) > SHORTEST_STEP) & (step * even > 0), total * even / step, local)
