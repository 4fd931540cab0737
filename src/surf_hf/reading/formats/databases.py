"""A table of an SQLite database, which is opened for reading only."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import check_size, most_cells
from surf_hf.reading.formats.choices import choose_table, seem_timed
from surf_hf.reading.formats.files import File
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading
from surf_hf.reading.table import RawTable, unique_names

_BATCH_ROWS = 10_000


def read_sqlite(file: File, options: ReadingOptions, reading: Reading) -> RawTable:
    reading.format = "SQLite"
    try:
        with closing(_connect(file)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            cursor = database.execute(f"SELECT * FROM {_quoted(_table_name(database, options, reading))}")
            titles, rows = unique_names(column[0] for column in cursor.description), []
            while batch := cursor.fetchmany(_BATCH_ROWS):
                rows += batch
                check_size(len(rows))
                if len(rows) * len(titles) > most_cells(len(file.data)):  # a view can go on for ever
                    raise InputError(
                        f"{reading.table!r} has far more cells than the database stores. Pass a DataFrame."
                    )
    except sqlite3.Error as error:
        raise InputError(f"{reading.source} is not a readable SQLite database: {error}") from None
    return RawTable(pd.DataFrame(rows, columns=titles, dtype=object), lambda row: f"row {row + 1} of {reading.table!r}")


def _connect(file: File) -> sqlite3.Connection:
    if file.path and Path(f"{file.path}-wal").exists():  # the newest rows are in that second file
        return sqlite3.connect(f"{Path(file.path).absolute().as_uri()}?mode=ro", uri=True)
    database = sqlite3.connect(":memory:")
    database.deserialize(file.data[:18] + b"\x01\x01" + file.data[20:])  # memory has no write-ahead mode
    return database


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def _table_name(database: sqlite3.Connection, options: ReadingOptions, reading: Reading) -> str:
    """A view is read only when it is named."""
    listing = database.execute("SELECT name, type, sql FROM sqlite_master WHERE type IN ('table', 'view')")
    entries = [entry for entry in listing if not entry[0].startswith("sqlite_")]
    if options.table is not None:
        return choose_table({name: 0 for name, _, _ in entries}, [], options, reading)
    sizes, timed = {}, []
    for name in (
        name for name, kind, sql in entries if kind == "table" and not sql.upper().startswith("CREATE VIRTUAL")
    ):
        cursor = database.execute(f"SELECT * FROM {_quoted(name)} LIMIT 5")
        if records := [dict(zip((column[0] for column in cursor.description), row, strict=True)) for row in cursor]:
            sizes[name] = database.execute(f"SELECT count(*) FROM {_quoted(name)}").fetchone()[0]
            timed += [name] if seem_timed(records, options) else []
    if not sizes:
        raise NoEventsError(f"There are no events in {reading.source}: it has no table with rows.")
    return choose_table(sizes, timed, options, reading)
