"""surf explain: what was learned of a log's calendar and drivers, as a person reads it."""

from __future__ import annotations

import argparse
from itertools import groupby

import numpy as np

from surf_hf.cli.output import draw, is_for_reading, write_rows
from surf_hf.clock.effects import Estimate, Factor
from surf_hf.forecasting.effect_text import NEXT_TO_NONE, factor_text, is_clear, level_text
from surf_hf.forecasting.explanation import Explanation
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.formatting import label_text
from surf_hf.plots import plot_effects

HEADINGS = {
    "weekday": "Weekdays, against the average day",
    "hour": "Hours, against the average hour",
    "fortnight": "Days of the fortnight, on top of their weekday",
    "day of month": "Days of the month, against the average day",
    "season": "Months, against the average day of the year",
    "holiday": "Holidays, against an ordinary day",
    "yearly day": "Days that stand out each year, against an ordinary day",
    "year end": "The turn of the year, against an ordinary day",
    "trend": "Trend so far",
}
IN_A_ROW = ("weekday", "hour", "fortnight", "day of month", "season")  # whose empty levels share a line
MAX_LEVEL = 70  # characters
MIN_DRIVER_LINES = 6  # so that a number's curve is shown whole


def explain(forecaster: Forecaster, args: argparse.Namespace) -> None:
    explanation = forecaster.explanation(by=args.by)
    if is_for_reading(args):
        _print_effects(explanation, args.top)
    else:
        write_rows(args, [explanation.table])
    draw(args, lambda ax: plot_effects(forecaster.model, forecaster, by=args.by, ax=ax))


def _print_effects(explanation: Explanation, top: int) -> None:
    if not any(explanation.groups.values()):
        print("\nThe log is too short to show any effect. That takes a week or so, and some dozens of events.")
        return
    kind, kinds = (explanation.by, f"{explanation.by}s") if explanation.by in ("type", "id") else ("series", "series")
    for label, estimates in list(explanation.groups.items())[:top]:
        if explanation.by is not None:
            name = ", ".join(map(label_text, label if isinstance(label, tuple) else [label]))
            print(f"\n== {f'The whole log, which any other {kind} follows' if label is None else name} ==")
        for heading, own in groupby(
            estimates, lambda each: "Drivers" if each.is_driver else HEADINGS.get(each.effect, each.effect.capitalize())
        ):
            print(f"\n{heading}")
            print("\n".join(f"  {line}" for line in _lines(list(own), top)))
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
    is_empty = {each.level: each.factor.value < NEXT_TO_NONE and first.effect in IN_A_ROW for each in estimates}
    largest = sorted((each for each in clear if not is_empty[each.level]), key=lambda e: -abs(np.log(e.factor.value)))
    lines = [_line(each) for each in estimates if each in largest[:top]]
    runs = [list(levels) for empty, levels in groupby(is_empty, is_empty.get) if empty]
    if runs and first.effect == "fortnight":
        lines.append("the days not named: next to none")
    elif runs:
        lines.append(
            f"{', '.join(run[0] if len(run) == 1 else f'{run[0]} to {run[-1]}' for run in runs)}: next to none"
        )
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
