"""What the commands' sentences and tables for the terminal share."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from surf_hf.cli.messages import remark
from surf_hf.cli.output import write_rows
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import exact_time_text, label_text, number_text

Row = Mapping[Any, Any]


def shows_progress(args: Namespace) -> bool:
    return not args.quiet and sys.stderr.isatty()


def is_for_reading(args: Namespace) -> bool:
    """Whether the answer goes to the terminal in sentences and a short table, and not as data."""
    return args.format == "table" and args.output is None


def tell(args: Namespace, sentence: str) -> None:
    """Prints a sentence that belongs to the answer. Beside data it is a note, so that the data stays clean."""
    if is_for_reading(args):
        print(sentence)
    else:
        remark(args, sentence.strip())


def print_table(columns: Mapping[str, Iterable[Any]] | pd.DataFrame, *, left: Collection[str] = ()) -> None:
    """Prints cells as text, under their headings. Columns are set to the right, except those in `left`."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in columns:
        table.add_column(Text(heading), justify="left" if heading in left else "right", no_wrap=True)
    for row in zip(*(columns[heading] for heading in columns), strict=True):
        table.add_row(*(Text(label_text(cell)) for cell in row))
    console = Console(width=10_000)  # a table fitted to a narrow window would lose digits
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_rest(total: int, top: int, which: str) -> None:
    """Says that a table was cut, if it was. `which` has places for the two numbers."""
    if total > top:
        print(f"These are the {which.format(f'{top:,}', f'{total:,}')}. --top shows more, and --format csv all.")


def show_rows(args: Namespace, table: pd.DataFrame) -> None:
    """Writes a table that needs no words of its own, or prints its first rows."""
    if not is_for_reading(args):
        write_rows(args, [table])
        return
    writers = {"M": lambda time: exact_time_text(time).removesuffix(" 00:00:00"), "f": amount_text}
    columns = {name: map(writers.get(column.dtype.kind, str), column) for name, column in table.head(args.top).items()}
    print_table(columns, left=[name for name in table if table[name].dtype.kind not in "iuf"])
    print_rest(len(table), args.top, "first {} of {} rows")


def amount_text(amount: float) -> str:
    """Returns a mean or a value as text. Only one too small for two decimals gets more."""
    if np.isnan(amount):
        return "-"
    return number_text(round(amount, 2) + 0.0 if abs(amount) >= 0.005 or abs(amount) < 1e-12 else amount)


def count_text(count: float) -> str:
    """Returns a count in full, or an amount that is not whole to about three digits."""
    return f"{count:,.0f}" if float(count).is_integer() else amount_text(count)


def percent_text(level: float) -> str:
    return f"{100 * level:.10g}%"


class Levels:
    """Puts the quantiles of --quantiles into words. A `stem`, such as "count", is what their columns start with."""

    def __init__(self, quantiles: Iterable[float]) -> None:
        self.all = levels = sorted(set(quantiles))
        self.ends, self.centre = sorted({levels[0], levels[-1]}), min(levels, key=lambda level: abs(level - 0.5))
        self.bounds = " to ".join(map(percent_text, self.ends))
        self.share = percent_text(round(levels[-1] - levels[0], 10)) if len(levels) > 1 else ""
        self.is_interval = bool(self.share) and levels[1:-1] in ([], [0.5]) and np.isclose(sum(self.ends), 1)
        self.heading = f"{self.share} interval" if self.is_interval else self.bounds

    @staticmethod
    def column(stem: str, level: float) -> str:
        return f"{stem}_{quantile_name(level)}"

    def range(self, row: Row, stem: str, write: Callable[[Any], str] = amount_text) -> str:
        return " to ".join(write(row[self.column(stem, level)]) for level in self.ends)

    def estimate(self, row: Row, stem: str, write: Callable[[Any], str]) -> str:
        """Returns the quantile nearest the median, and the widest interval."""
        text = write(row[self.column(stem, self.centre)])
        text = f"about {text}" if self.centre == 0.5 else f"at most {text} with chance {percent_text(self.centre)}"
        return f"{text} ({self.share} interval: {self.range(row, stem, write)})" if self.share else text

    def cells(self, row: Row, stem: str) -> dict[str, str]:
        """Returns a count's quantiles as one interval, or a cell for each level where they make none."""
        if self.is_interval:
            return {self.heading: self.range(row, stem, count_text)}
        return {f"at most ({percent_text(each)} sure)": count_text(row[self.column(stem, each)]) for each in self.all}
