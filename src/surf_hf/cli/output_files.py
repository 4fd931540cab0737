"""The one way in which a command writes a file: whole or not at all, and never over a file of the user's."""

from __future__ import annotations

import argparse
import io
import json
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from surf_hf.errors import InputError, SurFError
from surf_hf.serialization.folder import check_room
from surf_hf.serialization.whole_file import replace_file

INPUT_FLAGS = ("source", "context", "train", "validation", "drivers", "holidays")
REPORT_KEYS = {"model", "events", "sequences", "results"}
PICTURE_OPENINGS = (b"\x89PNG", b"%PDF", b"<?xml")
MAX_BYTES = 200_000_000  # a larger file is none of ours, and is not read to find out


def _is_a_plot(content: bytes) -> bool:
    return content.startswith(PICTURE_OPENINGS) and b"Matplotlib v" in content


def _is_a_report(content: bytes) -> bool:
    try:
        report = json.loads(content)
    except (ValueError, RecursionError):
        return False
    return isinstance(report, dict) and report.keys() >= REPORT_KEYS


# For each flag that names a file to write: what it may replace, and how that is known.
OUTPUT_FLAGS = {"plot": ("an earlier plot", _is_a_plot), "output": ("an earlier report", _is_a_report)}


def check_outputs(args: argparse.Namespace) -> None:
    """Call it before the work."""
    for flag in OUTPUT_FLAGS:
        if (path := getattr(args, flag, None)) is not None:
            _check_replaceable(args, flag)
            if not _is_a_stream(path):
                check_room(Path(os.path.realpath(path)).parent)


def write_file(args: argparse.Namespace, flag: str, write: Callable[[BinaryIO], object]) -> None:
    """To the file that one of `OUTPUT_FLAGS` names. If anything fails, the old file stays as it was."""
    path, content = getattr(args, flag), io.BytesIO()
    _check_replaceable(args, flag)  # again, as the work may have taken hours
    try:
        write(content)
        if _is_a_stream(path):
            path.write_bytes(content.getvalue())
        else:
            replace_file(Path(os.path.realpath(path)), content.getvalue(), f".surf-{secrets.token_hex(8)}")
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        kept = " The old file is as it was." if path.is_file() else ""
        raise SurFError(f"Cannot write {str(path)!r}: {cause}.{kept}") from error


def _check_replaceable(args: argparse.Namespace, flag: str) -> None:
    path, (kind, is_ours) = getattr(args, flag), OUTPUT_FLAGS[flag]
    if not path.exists() or _is_a_stream(path):
        return
    if path.is_dir():
        fault = "is a folder"
    elif any(os.path.exists(name) and path.samefile(name) for name in _inputs(args)):  # noqa: PTH110 (any text will do)
        fault = "this command reads"
    elif (size := path.stat().st_size) and (size > MAX_BYTES or not is_ours(path.read_bytes())):
        fault = f"is not {kind}"
    elif not os.access(path, os.W_OK):
        fault = "is read-only"
    else:
        return
    raise InputError(f"`{flag}` would replace {str(path)!r}, which {fault}. Choose another name.")


def _inputs(args: argparse.Namespace) -> list[str | Path]:
    given = [getattr(args, flag, None) for flag in INPUT_FLAGS]
    names = [name for each in given for name in (each if isinstance(each, list) else [each])]
    return [name for name in names if isinstance(name, str | Path)]  # drivers that were read are a path no more


def _is_a_stream(path: Path) -> bool:
    """Such as /dev/stdout or a named pipe, which holds nothing to lose."""
    return path.is_char_device() or path.is_fifo()
