"""The slope that Newton's method should use where part of Λ runs on the calendar's clock.

That clock climbs like a staircase, so its rate at one moment says little about a step of hours or days. But each part
of Λ is smooth in its own clock's log time, and the clock is far cheaper to read than the network.
"""

from __future__ import annotations

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock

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
