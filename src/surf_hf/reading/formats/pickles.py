"""EasyTPP's pickle files. A pickle can run any code that it names, so here it can name none."""

from __future__ import annotations

import io
import pickle
import pickletools
import re
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading.formats.objects import from_object
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable

_LONGEST_NUMBER = 16
_FREE_ITEMS = 2**18
_ITEMS_PER_BYTE = 4


class _NumberType:
    """Stands in for the dtype of a NumPy number, which some of these files hold in place of a Python one."""

    def __init__(self, code: str, *_: Any) -> None:
        if not re.fullmatch(r"[iuf][1248]", code):
            raise InputError(f"The pickle holds NumPy values of type {code!r}, but only numbers are read.")
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(">" if state[1] == ">" else "<")


def _latin1(text: str | bytes, *_: Any) -> bytes:
    if len(text) > _LONGEST_NUMBER:
        raise InputError("The pickle holds raw bytes. Only plain lists, dicts, text and numbers are read.")
    return text.encode("latin-1") if isinstance(text, str) else text


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # Each stand-in is a new function, since a pickle can also set attributes on what it is given.
        match module, name:
            case "numpy", "dtype":
                return lambda *arguments: _NumberType(*arguments)
            case "numpy.core.multiarray" | "numpy._core.multiarray", "scalar":
                return lambda kind, raw: np.frombuffer(_latin1(raw), kind.dtype).item()
            case "_codecs", "encode":
                return lambda *arguments: _latin1(*arguments)
        raise InputError(
            f"The pickle asks for {module}.{name}, and loading that could run code. Only plain lists, dicts and "
            "numbers are read, as in EasyTPP's files. Save the events as Parquet, CSV or JSON."
        )


def read_pickle(data: bytes, options: ReadingOptions, reading: Reading) -> RawTable:
    reading.format = "pickle"
    try:
        _check_memo(data)
        content = _PlainUnpickler(io.BytesIO(data), encoding="latin-1").load()
    except InputError:
        raise
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise InputError(f"{reading.source} is not a readable pickle: {error}") from None
    _check_repeats(content, _FREE_ITEMS + _ITEMS_PER_BYTE * len(data), reading)
    return from_object(content, options, reading)


def _check_memo(data: bytes) -> None:
    """The unpickler makes room for every place up to the one that is named, however small the file."""
    for opcode, place, _ in pickletools.genops(data):
        if opcode.name in ("PUT", "LONG_BINPUT") and place is not None and place > len(data):
            raise ValueError(f"it numbers an item {place:,}, though it has only {len(data):,} bytes")


def _check_repeats(content: Any, most_items: int, reading: Reading) -> None:
    """A pickle stores a list once however often it is used, even within itself. Reading it would write each out."""
    level, items = [content], 0
    while level:
        containers = [item for item in level if isinstance(item, list | tuple | dict | set | frozenset)]
        items += sum(map(len, containers)) + sum(len(item) // 64 for item in level if isinstance(item, str | bytes))
        if items > most_items:
            raise InputError(
                f"{reading.source} refers to the same lists or text so often that it stands for over {most_items:,} "
                "items, far more than it stores. Save the events as Parquet, CSV or JSON."
            )
        level = [item for inner in containers for item in (inner.values() if isinstance(inner, dict) else inner)]
