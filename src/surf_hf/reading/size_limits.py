"""Keeps the memory that reading takes in proportion to the source."""

from __future__ import annotations

from dataclasses import dataclass

from surf_hf.errors import InputError
from surf_hf.limits import MAX_EVENTS

MAX_BYTES = 8 * 2**30
MAX_EXPANSION = 1100  # gzip alone cannot pass 1,032
FREE_BYTES = 2**26
_FREE_CELLS = 2**21
_CELLS_PER_FILLED_CELL = 16


def check_size(events: int, reason: str = "") -> None:
    if events > MAX_EVENTS:
        raise InputError(
            f"There are {events:,} events, above the limit of {MAX_EVENTS:,}.{reason} Read a part of the log."
        )


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The log is larger than the limit of {MAX_BYTES / 2**30:g} GiB. Read a part of it.")


def most_cells(filled: int) -> int:
    """How large a table may be, empty cells included, when `filled` of its cells hold something."""
    return _FREE_CELLS + _CELLS_PER_FILLED_CELL * filled


@dataclass
class ByteBudget:
    """Shared by all the files of a source and all their layers of packing, so that nesting gains nothing."""

    stored: int = 0
    unpacked: int = 0

    def add_stored(self, size: int) -> None:
        self.stored += size
        check_bytes(self.stored)

    def add_unpacked(self, size: int) -> None:
        self.unpacked += size
        check_bytes(self.unpacked)
        if self.unpacked > FREE_BYTES + MAX_EXPANSION * self.stored:
            raise InputError(
                f"The log's {self.stored:,} bytes unpack to more than the limit of {MAX_EXPANSION:,} times their "
                "size. If you trust the file, unpack it first, or pass it as a DataFrame."
            )
