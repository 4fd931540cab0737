"""Writes answers as data, and plots. A file is written whole or not at all, and never over a file of the user's."""

from __future__ import annotations

import csv
import io
import json
import os
import secrets
import shutil
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype
from pyarrow import parquet

from surf_hf.cli.messages import remark, without_controls
from surf_hf.errors import InputError, MissingExtraError, SurFError
from surf_hf.formatting import csv_text, plain
from surf_hf.serialization.folder import check_room

FORMATS = {".parquet": "parquet", ".pq": "parquet", ".csv": "csv", ".json": "json"}
PARQUET_MARK = b"surf_hf"  # a key in the metadata of the Parquet files that a command wrote
PICTURE_OPENINGS = (b"\x89PNG", b"%PDF", b"<?xml")
MAX_BYTES = 200_000_000  # of a file, that are read to find out whether a command wrote it


def write_rows(args: Namespace, parts: Iterable[pd.DataFrame]) -> None:
    """Writes the parts of one table, as they come, to --output or else to standard output."""
    form = _format_of(args)
    if args.output is None:
        for text in _texts(parts, form):
            sys.stdout.write(without_controls(text) if sys.stdout.isatty() else text)
    elif form == "parquet":
        _write_file(args, "output", lambda file: _write_parquet(file, parts))
    else:
        _write_file(args, "output", lambda file: file.writelines(text.encode() for text in _texts(parts, form)))


def write_report(args: Namespace, report: Mapping[str, Any], table: pd.DataFrame) -> None:
    """Writes the whole report where the format is JSON, and otherwise its main table."""
    text = json.dumps(plain(report), indent=2, default=str) + "\n"
    if _format_of(args) != "json":
        write_rows(args, [table])
    elif args.output is None:
        sys.stdout.write(text)
    else:
        _write_file(args, "output", lambda file: file.write(text.encode()))


def _format_of(args: Namespace) -> str:
    return args.format if args.output is None else FORMATS.get(args.output.suffix.lower(), args.format)


def _texts(parts: Iterable[pd.DataFrame], form: str) -> Iterator[str]:
    """Yields a table as "csv" or "json", with times in ISO 8601 and durations in seconds."""
    if form == "json":
        opening = "[\n"
        for row in (row for part in parts for row in plain(part)):
            yield opening + textwrap.indent(json.dumps(row, indent=2, default=str), "  ")
            opening = ",\n"
        yield "\n]\n" if opening == ",\n" else "[]\n"
        return
    for number, part in enumerate(parts):
        yield csv_text(part, iso_times=True, header=not number, lineterminator="\n")


def _write_parquet(file: BinaryIO, parts: Iterable[pd.DataFrame]) -> None:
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


def draw(args: Namespace, plot: Callable[..., Any]) -> None:
    """If --plot was given, calls `plot` with a new `ax` and saves the figure that it returns."""
    if args.plot is not None:
        from surf_hf.plots.canvas import offscreen_axes

        figure = plot(ax=offscreen_axes())
        _write_file(args, "plot", lambda file: figure.savefig(file, format=args.plot.suffix[1:].lower()))


def check_outputs(args: Namespace) -> None:
    """Refuses, before the work, an --output or a --plot that could not be written."""
    if args.plot is not None:
        _check_replaceable(args, "plot")
        if find_spec("matplotlib") is None:
            raise MissingExtraError("Plotting", "plot")
    if args.known_by is not None and args.output is not None:
        _check_replaceable(args, "output")
        if _format_of(args) == "table":
            raise InputError(f"`output` is {str(args.output)!r}, but it must end in .parquet, .csv or .json.")


def _write_file(args: Namespace, flag: str, write: Callable[[BinaryIO], object]) -> None:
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
    remark(args, f"{'Drew' if flag == 'plot' else 'Wrote'} {path}.")


def _check_replaceable(args: Namespace, flag: str) -> None:
    path = getattr(args, flag)
    if _is_a_stream(path):
        return
    if not path.exists():
        fault = None
    elif path.is_dir():
        fault = "is a folder"
    elif _is_read(path, args, flag):
        fault = "this command reads"
    elif path.stat().st_size and flag == "plot" and not _is_a_plot(path):
        fault = "is not an earlier plot"
    elif path.stat().st_size and flag == "output" and not _is_an_answer(path, args.known_by):
        fault = "is not an earlier answer of this command"
    else:
        fault = None if os.access(path, os.W_OK) else "is read-only"
    if fault:
        raise InputError(f"`{flag}` would replace {str(path)!r}, which {fault}. Choose another name.")
    check_room(Path(os.path.realpath(path)).parent)


def _is_read(path: Path, args: Namespace, output_flag: str) -> bool:
    """Whether the command line also names this file, other than as that output."""
    values = [value for name, value in vars(args).items() if name != output_flag]
    names = [name for value in values for name in (value if isinstance(value, list) else [value])]
    return any(isinstance(name, str | Path) and os.path.isfile(name) and path.samefile(name) for name in names)  # noqa: PTH113 (any text)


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
            return PARQUET_MARK in (parquet.read_schema(path).metadata or {})
        if (text := opening.decode(errors="replace")) == "[]\n":
            return True
        if text[0] in "[{":
            names = json.JSONDecoder().raw_decode(text.lstrip("[ \n"))[0]
        else:
            names = next(csv.reader([text.partition("\n")[0]]))
        return bool(columns) and isinstance(names, dict | list) and all(name in names for name in columns)
    return False


def _is_a_stream(path: Path) -> bool:
    """Whether it is a file such as /dev/stdout or a named pipe, which holds nothing to lose."""
    return path.is_char_device() or path.is_fifo()
