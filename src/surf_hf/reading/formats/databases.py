"""A table or a query of a database: an SQLite or DuckDB file, or a server through SQLAlchemy. Nothing is written."""

from __future__ import annotations

import re
import sqlite3
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote
from uuid import UUID

import pandas as pd

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading.cells import check_size, most_cells
from surf_hf.reading.formats.choices import choose_table, seem_timed
from surf_hf.reading.formats.files import File
from surf_hf.reading.formats.objects import from_arrow
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import RawTable, unique_names

FILE_MARKS = re.compile(rb"SQLite format 3\0|.{8}DUCK.{2}\0\0", re.DOTALL)
_URL = re.compile(r"(?!(?:https?|s?ftps?|s3[an]?|gc?s|az|abfss?|hdfs|hf|file)://)[a-z]\w+(?:\+\w+)?://", re.IGNORECASE)
# A password runs to the last @, since people paste theirs unescaped. A port and a path are no password.
_PASSWORD = re.compile(r"(\w:/{1,3}[^\s:/]*:)(?!\d+/\S*\?)(.*)(?=@)")
_SECRET_SETTING = re.compile(r"(?i)((?:password|passwd|pwd|secret|token)(?:=|%3D))('[^']*'|(?:(?!%3B)[^\s&;])+)")
_BATCH_ROWS = 10_000
_CONNECT_SECONDS = 10
_SQLITE_READS = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE)


def hide_password(text: str) -> str:
    """Returns a URL, or a message that quotes one, with *** in place of any password or token."""
    return _SECRET_SETTING.sub(r"\1***", _PASSWORD.sub(r"\1***", str(text)))


def is_database(source: Any) -> bool:
    """Whether the source is a database's URL, or SQLAlchemy's `URL` or `Engine`."""
    if isinstance(source, str):
        return bool(_URL.match(source))
    sqlalchemy = sys.modules.get("sqlalchemy")
    return sqlalchemy is not None and isinstance(source, sqlalchemy.URL | sqlalchemy.Engine)


def read_database(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    """Reads `query` or `table` from a source for which `is_database` holds."""
    url = getattr(source, "url", source)
    reading.source, reading.is_query = hide_password(url), options.query is not None
    if not (found := re.fullmatch(r"(?:sqlite|duckdb)(?:\+\w+)?:///?([^?]*).*", str(url))):
        return _read_server(source, options, reading)
    path = Path(unquote(found[1])).expanduser()
    try:
        with path.open("rb") as stream:  # connecting would create the file
            header = stream.read(100)
    except OSError as error:
        raise InputError(f"The database file {hide_password(found[1])!r} cannot be opened: {error.strerror}.") from None
    if not FILE_MARKS.match(header):
        raise InputError(f"{path} is neither an SQLite nor a DuckDB database.")
    return read_database_file(File(path.name, header, path), options, reading)


def read_database_file(file: File, options: ReadingOptions, reading: Reading) -> RawTable:
    """Reads `query`, `table` or the evident table of events from an SQLite or DuckDB file."""
    reading.is_query = options.query is not None
    return (_read_sqlite if file.data.startswith(b"SQLite") else _read_duckdb)(file, options, reading)


def _read_sqlite(file: File, options: ReadingOptions, reading: Reading) -> RawTable:
    reading.format = "SQLite"
    try:
        with closing(_connect_sqlite(file)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            listing = database.execute("SELECT name, type, sql FROM sqlite_master WHERE type IN ('table', 'view')")
            is_stored = {
                name: kind == "table" and not sql.upper().startswith("CREATE VIRTUAL")
                for name, kind, sql in listing
                if not name.startswith("sqlite_")
            }
            stored_bytes = database.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
            most = most_cells(stored_bytes.fetchone()[0])  # a view can go on for ever
            statement = options.query or _select_table(database.execute, is_stored, options, reading)
            if options.query:  # even a read-only connection lets ATTACH and VACUUM INTO write other files
                database.set_authorizer(lambda action, *_: sqlite3.SQLITE_DENY * (action not in _SQLITE_READS))
            cursor = database.execute(statement)
            return _fetched(cursor, [column[0] for column in cursor.description or ()], reading, most)
    except sqlite3.Error as error:
        if options.query is None:
            raise InputError(f"{reading.source} is not a readable SQLite database: {error}") from None
        cause = "only one SELECT statement is allowed" if "authoriz" in str(error) else error
        raise InputError(f"The query failed on {reading.source}: {cause}") from None


def _connect_sqlite(file: File) -> sqlite3.Connection:
    if file.path is None:
        database = sqlite3.connect(":memory:")
        database.deserialize(file.data[:18] + b"\x01\x01" + file.data[20:])  # memory has no write-ahead mode
        return database
    path = file.path.resolve()  # the write-ahead log lies beside the file itself, not beside a link to it
    would_create_log = file.data[18:19] == b"\x02" and not Path(f"{path}-wal").exists()
    return sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable={would_create_log:d}", uri=True)


def _read_duckdb(file: File, options: ReadingOptions, reading: Reading) -> RawTable:
    reading.format = "DuckDB"
    if file.path is None:
        raise InputError(f"{reading.source} is a DuckDB database, which is read only from a file. Pass its path.")
    try:
        import duckdb
    except ImportError:
        raise MissingExtraError("Reading a DuckDB database", "sql") from None
    try:
        try:
            database = duckdb.connect(file.path, read_only=True, config={"autoinstall_known_extensions": False})
        except duckdb.ConnectionException:  # this process has it open already, with other settings
            database = duckdb.connect(file.path)
        with database:
            database.execute("SET SESSION TimeZone = 'UTC'")  # and not that of whichever machine reads it
            listing = "SELECT table_name, table_type = 'BASE TABLE' FROM information_schema.tables"
            is_stored = dict(database.execute(f"{listing} WHERE table_schema = current_schema()").fetchall())
            statement = options.query or _select_table(database.execute, is_stored, options, reading)
            if [each.type for each in database.extract_statements(statement)] != [duckdb.StatementType.SELECT]:
                raise InputError(f"The query failed on {reading.source}: only one SELECT statement is allowed")
            result = database.sql(statement)
            return from_arrow(result.limit(MAX_EVENTS + 1).to_arrow_table())
    except duckdb.Error as error:
        action = "The query failed on" if options.query else "DuckDB cannot read"
        raise InputError(f"{action} {reading.source}: {error}") from None


def _select_table(
    execute: Callable[[str], Any], is_stored: dict[str, bool], options: ReadingOptions, reading: Reading
) -> str:
    """Returns the statement that reads a file's table of events. A view is read only when it is named."""

    def quoted(name: str) -> str:
        return '"{}"'.format(name.replace('"', '""'))

    sizes, timed = dict.fromkeys(is_stored if options.table is not None else (), 0), []
    for name in (name for name, stored in is_stored.items() if stored and options.table is None):
        cursor = execute(f"SELECT * FROM {quoted(name)} LIMIT 5")
        titles = [column[0] for column in cursor.description]
        if records := [dict(zip(titles, row, strict=True)) for row in cursor.fetchall()]:
            sizes[name] = execute(f"SELECT count(*) FROM {quoted(name)}").fetchone()[0]
            timed += [name] if seem_timed(records, options) else []
    if not sizes:
        raise NoEventsError(f"There are no events in {reading.source}: it has no table with rows.")
    return f"SELECT * FROM {quoted(choose_table(sizes, timed, options, reading))}"


def _read_server(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    try:
        import sqlalchemy
    except ImportError:
        raise MissingExtraError("Reading a database", "sql") from None
    with _read_only_connection(source, reading) as connection:
        if options.query is None:
            table = _server_table(sqlalchemy.inspect(connection), options, reading)
            statement = sqlalchemy.select(sqlalchemy.text("*")).select_from(table)
        # A cursor on the server sends the rows in batches, and takes nothing but a single query.
        connection.execution_options(stream_results=True, no_parameters=options.query is not None)
        result = connection.execute(statement) if options.query is None else connection.exec_driver_sql(options.query)
        with result:
            return _fetched(result, list(result.keys()), reading)


@contextmanager
def _read_only_connection(source: Any, reading: Reading) -> Iterator[Any]:
    """Yields a transaction that is always rolled back. Errors become `InputError`s that name no password."""
    import sqlalchemy

    engine, password, action = source, None, f"{reading.source} is not a valid database URL"
    try:
        if not isinstance(source, sqlalchemy.Engine):
            if isinstance(source, str):
                source = _PASSWORD.sub(lambda found: found[1] + quote(found[2], safe="%"), source, count=1)
            url = sqlalchemy.make_url(source)
            if url.drivername in ("postgres", "postgresql"):
                settings = {"connect_timeout": str(_CONNECT_SECONDS), **url.query}
                url = url.set(drivername="postgresql+psycopg", query=settings)
            engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        password, action = engine.url.password, f"Cannot connect to {reading.source}"
        with engine.connect() as connection:
            reading.format, action = engine.name, f"The query failed on {reading.source}"
            if engine.name in ("postgresql", "mysql", "mariadb", "oracle"):
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            yield connection
    except InputError:
        raise
    except ImportError as error:
        if (error.name or "").startswith("psycopg"):
            raise MissingExtraError("Reading PostgreSQL", "sql") from None
        raise InputError(f"{reading.source} needs the driver {error.name!r}. Install it with pip.") from None
    except (sqlalchemy.exc.SQLAlchemyError, ValueError) as error:
        cause = hide_password(str(getattr(error, "orig", None) or error))
        cause = re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "***", cause) if password else cause
        raise InputError(f"{action}: {cause.strip()}") from None


def _server_table(inspector: Any, options: ReadingOptions, reading: Reading) -> Any:
    """Returns the table that `options.table` names, as "orders" or "sales.orders". Only a lone one needs no name."""
    import sqlalchemy

    names = sorted([*inspector.get_table_names(), *inspector.get_view_names()])
    if options.table is None and len(names) != 1:
        raise InputError(
            f"Pass query or table to say what to read from {reading.source}. It has {listed(names) or 'no tables'}."
        )
    schema, _, name = ("", "", options.table) if options.table in names else str(options.table or "").rpartition(".")
    if name and inspector.has_table(name, schema or None):
        reading.table = options.table
    else:
        schema, name = "", choose_table(dict.fromkeys(names, 0), [], options, reading)
    return sqlalchemy.table(name, schema=schema or None)


def _fetched(cursor: Any, titles: list[str], reading: Reading, most: float = float("inf")) -> RawTable:
    """Returns a cursor's rows. Whole numbers beside nulls stay whole, and decimals stay `Decimal`s."""
    rows: list[Any] = []
    while batch := cursor.fetchmany(_BATCH_ROWS):
        rows += map(tuple, batch)
        check_size(len(rows))
        if len(rows) * len(titles) > most:
            raise InputError(f"The rows have far more cells than {reading.source} stores. Pass a DataFrame.")
    frame = pd.DataFrame(rows, columns=unique_names(titles), dtype=object)
    for name, cells in frame.items():
        first = next((cell for cell in cells if cell is not None), None)
        if isinstance(first, UUID):
            frame[name] = cells.astype("str")
        elif not isinstance(first, int) or cells.notna().all():
            frame[name] = cells.infer_objects()
    where = f" of {reading.table!r}" if reading.table else ""
    return RawTable(frame, lambda row: f"row {row + 1}{where}")
