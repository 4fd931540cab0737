"""surf explain: what was learned of a log's calendar and drivers, as a person reads it."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from itertools import groupby

import numpy as np

from surf_hf.cli.output import draw, write_rows
from surf_hf.cli.terminal import is_for_reading
from surf_hf.clock.effects import Estimate, Factor
from surf_hf.forecasting.effect_text import (
    CYCLES,
    NEXT_TO_NONE,
    TOO_SHORT,
    factor_text,
    heading_text,
    is_clear,
    level_text,
)
from surf_hf.forecasting.explanation import Explanation
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.formatting import label_text
from surf_hf.plots import plot_effects

MAX_LEVEL = 70  # characters
MIN_DRIVER_LINES = 6  # so that a number's curve is shown whole


def explain(forecaster: Forecaster, args: Namespace) -> None:
    explanation = forecaster.explanation(by=args.by)
    if is_for_reading(args):
        _print_effects(explanation, args.top)
    else:
        write_rows(args, [explanation.table])
    draw(args, partial(plot_effects, forecaster, by=args.by))


def _print_effects(explanation: Explanation, top: int) -> None:
    if not any(explanation.groups.values()):
        print(f"\n{TOO_SHORT}")
        return
    kind, kinds = (explanation.by, f"{explanation.by}s") if explanation.by in ("type", "id") else ("series", "series")
    for label, estimates in list(explanation.groups.items())[:top]:
        if explanation.by is not None:
            name = ", ".join(map(label_text, label if isinstance(label, tuple) else [label]))
            print(f"\n== {f'The whole log, which any other {kind} follows' if label is None else name} ==")
        for heading, own in groupby(estimates, heading_text):
            print("\n  ".join([f"\n{heading}", *_lines(list(own), top)]))
    if len(explanation.groups) > top:
        print(f"\n... and {len(explanation.groups) - top:,} more {kinds}. --top shows them.")
    print("\nIn brackets are 80% intervals. These are associations in the log, and need not be causes.")


def _lines(estimates: list[Estimate], top: int) -> list[str]:
    first = estimates[0]
    if first.is_driver:
        return [line for _, own in groupby(estimates, lambda each: each.effect) for line in _driver_lines([*own], top)]
    if first.effect == "trend":
        return [_line(first)]
    # Weekdays and hours are listed whether or not they differ, and some stray from 1 by chance.
    clear = [each for each in estimates if is_clear(each.factor)]
    if not clear:
        return ["no clear effect"]
    is_empty = {each.level: each.factor.value < NEXT_TO_NONE and first.effect in CYCLES for each in estimates}
    largest = sorted((each for each in clear if not is_empty[each.level]), key=lambda e: -abs(np.log(e.factor.value)))
    lines = [_line(each) for each in estimates if each in largest[:top]]
    runs = [list(levels) for empty, levels in groupby(is_empty, is_empty.get) if empty]
    if names := ", ".join(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs):
        lines.append(f"{'the days not named' if first.effect == 'fortnight' else names}: next to none")
    if len(largest) > top:
        lines.append(f"... and {len(largest) - top:,} more, with less effect. --top shows them.")
    if unclear := [label_text(each.level) for each in estimates if not is_clear(each.factor)]:
        lines.append(f"{', '.join(unclear) if len(unclear) <= 4 else 'the others'}: no clear difference")
    return lines


def _driver_lines(estimates: list[Estimate], top: int) -> list[str]:
    values, lows, highs = np.array([each.factor for each in estimates]).T
    if len(estimates) > 1 and (values == 1).all():
        return [f"{label_text(estimates[0].effect)}: {factor_text(Factor(1.0, lows.min(), highs.max()))}"]
    shown = max(top, MIN_DRIVER_LINES)
    rest = [f"... and {len(estimates) - shown:,} more. --top shows them."] if len(estimates) > shown else []
    return [*map(_line, estimates[:shown]), *rest]


def _line(estimate: Estimate) -> str:
    return f"{label_text(level_text(estimate), MAX_LEVEL)}: {factor_text(estimate.factor)}"
