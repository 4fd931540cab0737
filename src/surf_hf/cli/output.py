"""Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import argparse
import datetime
import json
import logging
import math
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from surf_hf.cli.output_files import write_file

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def note(message: str) -> None:
    # A message may quote the user's file, which must not be able to drive the terminal.
    print(_without_controls(message), file=sys.stderr)


def _without_controls(text: str) -> str:
    return CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


@contextmanager
def logs_as_notes(name: str, *, quiet: bool) -> Iterator[None]:
    """Shows what this logger has to say, or only its warnings."""
    logger, handler = logging.getLogger(name), logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def shows_progress(args: argparse.Namespace) -> bool:
    return not args.quiet and sys.stderr.isatty()


def print_table(columns: Mapping[str, Iterable[Any]], *, left: Collection[str] = ()) -> None:
    """Cells as text, under their headings. Columns are set to the right, except those in `left`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from surf_hf.formatting import label_text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in columns:
        table.add_column(Text(heading), justify="left" if heading in left else "right", no_wrap=True)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(label_text(cell)) for cell in row))
    # A table fitted to a narrow window would lose digits.
    console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def write_frame(frame: pd.DataFrame, form: str) -> None:
    """As "csv" or "json", with times in ISO 8601 and durations in seconds."""
    if form == "json":
        write_json(frame)
        return
    written = frame.copy()
    for name, column in frame.items():
        if column.dtype.kind not in "biuf":
            written[name] = column.astype(object).map(lambda value: _inert(_plain(value)))
    written = written.rename(columns=_inert)
    if sys.stdout.isatty():
        sys.stdout.write(_without_controls(written.to_csv(index=False, lineterminator="\n")))
    else:
        written.to_csv(sys.stdout, index=False, lineterminator="\n")


def write_json(value: Any) -> None:
    print(json_text(value))


def json_text(value: Any) -> str:
    """Data frames, at any depth, become lists of rows."""
    return json.dumps(_plain(value), indent=2, allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    import numpy as np
    import pandas as pd

    match value:
        case pd.DataFrame():
            return _plain(value.to_dict("records"))
        case dict():
            return {key: _plain(part) for key, part in value.items()}
        case list() | tuple():
            return [_plain(part) for part in value]
        case np.generic():
            return _plain(value.item())
        case float() if not math.isfinite(value):
            return None
        case _ if value is pd.NaT or value is pd.NA:
            return None
        case datetime.datetime():
            return value.isoformat()
        case datetime.timedelta():
            return value.total_seconds()
    return value


def _inert(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) and not NUMBER.fullmatch(value) else value


def plot_axes(args: argparse.Namespace, *, square: bool = False) -> Axes | None:
    """Axes for --plot, if it was given. Ask before the work, in case matplotlib is missing."""
    if args.plot is None:
        return None
    from surf_hf.plots.canvas import offscreen_axes

    return offscreen_axes(square=square)


def save_plot(args: argparse.Namespace, ax: Axes) -> None:
    from surf_hf.plots.canvas import figure_of

    write_file(args, "plot", lambda file: figure_of(ax).savefig(file, format=args.plot.suffix[1:].lower()))
    if not args.quiet:
        note(f"Drew {args.plot}.")
