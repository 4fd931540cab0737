"""Results go to standard output or a file, and everything else to standard error.

A file is written whole or not at all, and never over a file of the user's.
"""

from __future__ import annotations

import argparse
import csv
import io
import json
import logging
import os
import re
import secrets
import shutil
import sys
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from surf_hf.errors import InputError, SurFError
from surf_hf.serialization.folder import check_room

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
FORMATS = {".parquet": "parquet", ".pq": "parquet", ".csv": "csv", ".json": "json"}
PARQUET_MARK = b"surf_hf"  # a key in the metadata of the Parquet files that a command wrote
PICTURE_OPENINGS = (b"\x89PNG", b"%PDF", b"<?xml")
MAX_BYTES = 200_000_000  # of a file, that are read to find out whether a command wrote it


def note(message: str) -> None:
    if "://" in message:
        from surf_hf.reading import hide_password

        message = hide_password(message)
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
    """Prints cells as text, under their headings. Columns are set to the right, except those in `left`."""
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


def is_for_reading(args: argparse.Namespace) -> bool:
    """Whether the answer goes to the terminal in sentences and a short table, and not as data."""
    return args.format == "table" and args.output is None


def tell(args: argparse.Namespace, sentence: str) -> None:
    """Prints a sentence that belongs to the answer. Beside data it is a note, so that the data stays clean."""
    if is_for_reading(args):
        print(sentence)
    elif not args.quiet:
        note(sentence.strip())


def write_rows(args: argparse.Namespace, parts: Iterable[pd.DataFrame]) -> None:
    """Writes the parts of one table, as they come, to --output or else to standard output."""
    form = _format_of(args)
    if args.output is None:
        for text in _texts(parts, form):
            sys.stdout.write(_without_controls(text) if sys.stdout.isatty() else text)
    elif form == "parquet":
        _write_file(args, "output", lambda file: _write_parquet(file, parts))
    else:
        _write_file(args, "output", lambda file: file.writelines(text.encode() for text in _texts(parts, form)))


def write_report(args: argparse.Namespace, report: Mapping[str, Any], table: pd.DataFrame) -> None:
    """Writes the whole report where the format is JSON, and otherwise its main table."""
    from surf_hf.formatting import plain

    text = json.dumps(plain(report), indent=2, default=str) + "\n"
    if _format_of(args) != "json":
        write_rows(args, [table])
    elif args.output is None:
        sys.stdout.write(text)
    else:
        _write_file(args, "output", lambda file: file.write(text.encode()))


def _format_of(args: argparse.Namespace) -> str:
    return args.format if args.output is None else FORMATS.get(args.output.suffix.lower(), args.format)


def _texts(parts: Iterable[pd.DataFrame], form: str) -> Iterator[str]:
    """Yields a table as "csv" or "json", with times in ISO 8601 and durations in seconds."""
    from surf_hf.formatting import plain

    if form == "json":
        opening = "[\n"
        for row in (row for part in parts for row in plain(part)):
            yield opening + textwrap.indent(json.dumps(row, indent=2, default=str), "  ")
            opening = ",\n"
        yield "\n]\n" if opening == ",\n" else "[]\n"
        return
    for number, part in enumerate(parts):
        written = part.copy()
        for name, column in part.items():
            if column.dtype.kind not in "biuf":
                written[name] = column.astype(object).map(lambda value: _inert(plain(value)))
        yield written.rename(columns=_inert).to_csv(index=False, header=not number, lineterminator="\n")


def _inert(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) and not NUMBER.fullmatch(value) else value


def _write_parquet(file: BinaryIO, parts: Iterable[pd.DataFrame]) -> None:
    import pyarrow as pa
    from pandas.api.types import infer_dtype
    from pyarrow import parquet

    def as_arrow(part: pd.DataFrame, schema: pa.Schema | None = None) -> pa.Table:
        # A column can hold only one type, so numbers among text become text.
        mixed = [name for name in part if infer_dtype(part[name]) == "mixed-integer"]
        return pa.Table.from_pandas(part.astype(dict.fromkeys(mixed, "string")), schema, preserve_index=False)

    parts = iter(parts)
    first = as_arrow(next(parts))
    schema = first.schema.with_metadata({**first.schema.metadata, PARQUET_MARK: b""})
    with parquet.ParquetWriter(file, schema) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(as_arrow(part, schema))


def draw(args: argparse.Namespace, plot: Callable[[Axes], object]) -> None:
    """If --plot was given, calls `plot` with new axes and saves their figure."""
    if args.plot is not None:
        from surf_hf.plots.canvas import figure_of, offscreen_axes

        plot(ax := offscreen_axes())
        _write_file(args, "plot", lambda file: figure_of(ax).savefig(file, format=args.plot.suffix[1:].lower()))


def check_outputs(args: argparse.Namespace) -> None:
    """Refuses, before the work, an --output or a --plot that could not be written."""
    if getattr(args, "plot", None) is not None:
        _check_replaceable(args, "plot")
        from surf_hf.plots.canvas import offscreen_axes

        offscreen_axes()  # which names the extra if matplotlib is missing
    if args.needs.output_columns is not None and args.output is not None:
        _check_replaceable(args, "output")
        if _format_of(args) == "table":
            raise InputError(f"`output` is {str(args.output)!r}, but it must end in .parquet, .csv or .json.")


def _write_file(args: argparse.Namespace, flag: str, write: Callable[[BinaryIO], object]) -> None:
    """Writes the file that `flag` names. If anything fails, the old file stays as it was."""
    path = getattr(args, flag)
    _check_replaceable(args, flag)  # again, as the work may have taken hours
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".surf-{secrets.token_hex(8)}")
    try:
        if _is_a_stream(path):
            write(content := io.BytesIO())
            path.write_bytes(content.getvalue())
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            write(file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        kept = " The old file is as it was." if path.is_file() else ""
        raise SurFError(f"Cannot write {str(path)!r}: {error.strerror or error}.{kept}") from error
    finally:
        with suppress(OSError):
            partial.unlink()
    if not args.quiet:
        note(f"{'Drew' if flag == 'plot' else 'Wrote'} {path}.")


def _check_replaceable(args: argparse.Namespace, flag: str) -> None:
    path = getattr(args, flag)
    if _is_a_stream(path):
        return
    if not path.exists():
        fault = None
    elif path.is_dir():
        fault = "is a folder"
    elif any(path.samefile(name) for name in _files_read(args, flag)):
        fault = "this command reads"
    elif path.stat().st_size and flag == "plot" and not _is_a_plot(path):
        fault = "is not an earlier plot"
    elif path.stat().st_size and flag == "output" and not _is_an_answer(path, args.needs.output_columns):
        fault = "is not an earlier answer of this command"
    else:
        fault = None if os.access(path, os.W_OK) else "is read-only"
    if fault:
        raise InputError(f"`{flag}` would replace {str(path)!r}, which {fault}. Choose another name.")
    check_room(Path(os.path.realpath(path)).parent)


def _files_read(args: argparse.Namespace, output_flag: str) -> list[str | Path]:
    """Returns every file that the command line names, other than as this output."""
    values = [value for name, value in vars(args).items() if name != output_flag]
    names = [name for value in values for name in (value if isinstance(value, list) else [value])]
    return [name for name in names if isinstance(name, str | Path) and os.path.isfile(name)]  # noqa: PTH113 (any text)


def _is_a_plot(path: Path) -> bool:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES)
    return content.startswith(PICTURE_OPENINGS) and b"Matplotlib v" in content


def _is_an_answer(path: Path, columns: set[str]) -> bool:
    """Whether a command wrote this file: Parquet says so, and CSV and JSON are known by these columns."""
    with path.open("rb") as file:
        opening = file.read(MAX_BYTES // 100)
    with suppress(ValueError, OSError, RecursionError, csv.Error):
        if opening.startswith(b"PAR1"):
            from pyarrow import parquet

            return PARQUET_MARK in (parquet.read_schema(path).metadata or {})
        text = opening.decode(errors="replace")
        if text == "[]\n":
            return True
        names = (
            json.JSONDecoder().raw_decode(text.lstrip("[ \n"))[0]
            if text[0] in "[{"
            else next(csv.reader([text.partition("\n")[0]]))
        )
        return bool(columns) and isinstance(names, dict | list) and all(name in names for name in columns)
    return False


def _is_a_stream(path: Path) -> bool:
    """Whether it is a file such as /dev/stdout or a named pipe, which holds nothing to lose."""
    return path.is_char_device() or path.is_fifo()
