"""Files that describe their own structure: Parquet, Arrow, JSON, XES, NumPy and EasyTPP's pickles."""

from __future__ import annotations

import io
import json
import pickle
import pickletools
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import replace
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.cells import check_size
from surf_hf.reading.formats.files import ByteBudget, check_bytes
from surf_hf.reading.formats.objects import from_arrow, from_items, from_object, from_records
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable

_BYTES_PER_ITEM = 16  # of a list: its value, and the levels that Parquet decodes beside it
_FREE_BYTES_PER_ROW = 128  # a log's columns are often constant, and then take no room in the file
_BETWEEN_VALUES = re.compile(r"(?:[\s,\x1e\ufeff]+|(?:#|//|```).*)*")
_NAME, _CASE = "concept:name", "case:concept:name"
_MOST_COPIED = 200  # of a trace's attributes, to each of its events
_LONGEST_NUMBER = 16
_FREE_ITEMS = 2**18
_ITEMS_PER_BYTE = 4


def read_columnar(data: bytes, budget: ByteBudget, reading: Reading) -> RawTable:
    """Reads Parquet or Arrow. A few bytes of either can stand for billions of cells, so sizes are checked first."""
    reading.format = "Parquet" if data.startswith(b"PAR1") else "Arrow"
    try:
        return from_arrow((_read_parquet if reading.format == "Parquet" else _read_arrow)(data, budget))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{reading.source} is a damaged {reading.format} file: {error}") from None


def _read_parquet(data: bytes, budget: ByteBudget) -> pa.Table:
    import pyarrow.parquet as pq

    plain = pq.ParquetFile(pa.BufferReader(data))
    metadata, rows = plain.metadata, plain.metadata.num_rows
    check_size(rows)
    check_bytes(8 * rows * metadata.num_columns)
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
    list_items = sum(chunk.num_values for chunk in chunks) - rows * metadata.num_columns
    budget.add_unpacked(_BYTES_PER_ITEM * max(list_items, 0) + sum(chunk.total_uncompressed_size for chunk in chunks))
    # Read as dictionaries, repeated text can be measured before it is written out.
    texts = {each.path_in_schema for each in chunks if each.physical_type == "BYTE_ARRAY" and each.has_dictionary_page}
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=list(texts))
    tables = [file.read_row_group(number) for number in range(len(groups))]
    _count_text(tables, rows, budget)
    try:
        return pa.concat_tables([table.cast(plain.schema_arrow) for table in tables] or [plain.read()])
    except pa.ArrowException:  # not every nested type can be cast back
        return plain.read()


def _read_arrow(data: bytes, budget: ByteBudget) -> pa.Table:
    file = pa.ipc.open_file(data) if data.startswith(b"ARROW1") else pa.ipc.open_stream(data)
    batches, rows = [], 0
    for batch in map(file.get_batch, range(file.num_record_batches)) if data.startswith(b"ARROW1") else file:
        check_size(rows := rows + batch.num_rows)
        budget.add_unpacked(batch.nbytes)
        batches.append(batch)
    table = pa.Table.from_batches(batches, file.schema)
    _count_text([table], rows, budget)
    return table


def _count_text(tables: list[pa.Table], rows: int, budget: ByteBudget) -> None:
    size = sum(_text_bytes(chunk) for table in tables for column in table.columns for chunk in column.chunks)
    check_bytes(size)
    budget.add_unpacked(max(size - _FREE_BYTES_PER_ROW * rows, 0))


def _text_bytes(array: pa.Array) -> int:
    """Returns the size of the text that an array's dictionaries stand for."""
    if pa.types.is_dictionary(array.type):
        kind = array.type.value_type
        is_text = kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        return (pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0) if is_text else 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pa.types.is_nested(array.type) and hasattr(array, "values") else 0


def read_json(data: bytes, options: ReadingOptions, reading: Reading) -> RawTable:
    values, lines = _values_of(data.decode(), options, reading)
    only = values[0] if len(values) == 1 else None
    if isinstance(only, list) or (isinstance(only, dict) and any(isinstance(v, list | dict) for v in only.values())):
        reading.format = "JSON"
        return from_object(only, options, reading)
    reading.format = "JSON Lines"
    return from_items(values, options, lambda number: f"line {lines[number]}")


def _values_of(text: str, options: ReadingOptions, reading: Reading) -> tuple[list[Any], list[int]]:
    """Returns the values that follow one another in `text`, and the line on which each starts."""
    decoder = json.JSONDecoder(strict=False)
    values: list[Any] = []
    lines, bad_lines = [], []
    line, counted_to, position = 1, 0, 0
    while (between := _BETWEEN_VALUES.match(text, position)) and (position := between.end()) < len(text):
        line, counted_to = line + text.count("\n", counted_to, position), position
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            is_json_lines = bool(values) or re.compile(r"\{.*\n\{").match(text, position)
            if not (is_json_lines and options.skip_bad_rows):
                where = f"line {line}" if is_json_lines else f"line {error.lineno}, column {error.colno}"
                advice = " To leave such lines out, pass skip_bad_rows=True." if is_json_lines else ""
                raise InputError(f"{reading.source} is not valid JSON at {where}: {error.msg}.{advice}") from None
            bad_lines.append(line)
            position = text.find("\n", position) + 1 or len(text)
        except (RecursionError, ValueError):
            raise InputError(f"The JSON at line {line} is nested too deeply, or has too long a number.") from None
        else:
            values.append(value)
            lines.append(line)
    if bad_lines:
        reading.warn(f"Left out {counted(len(bad_lines), 'line')} of bad JSON, first at line {bad_lines[0]}.")
    return values, lines


def _xes_events(content: bytes, encoding: str | None, reading: Reading) -> tuple[list[dict[str, str]], list[int]]:
    """Returns the events, each with its trace's attributes under the usual "case:" prefix, and their lines."""
    open_tags: list[str] = []
    events: list[dict[str, str]] = []
    traces: list[tuple[dict[str, str], int]] = []  # each one's attributes, and its first event
    lines, sizes = [], []

    def start(qualified_tag: str, attributes: dict[str, str]) -> None:
        tag, key = qualified_tag.rpartition(":")[2], attributes.get("key")
        if not open_tags and tag != "log":
            raise InputError(f"Only XES is read among XML formats, and this starts with <{tag}>, not <log>.")
        if tag == "trace":
            traces.append(({_CASE: f"trace {len(traces)}"}, len(events)))
        elif tag == "event":
            events.append({})
            lines.append(parser.CurrentLineNumber)
        elif key is not None and open_tags[-1:] == ["event"]:
            events[-1][key] = attributes.get("value", "")
        elif key is not None and open_tags[-1:] == ["trace"] and (len(traces[-1][0]) < _MOST_COPIED or key == _NAME):
            traces[-1][0][f"case:{key}"] = attributes.get("value", "")
        open_tags.append(tag)

    def end(_: str) -> None:
        if open_tags.pop() == "trace":
            trace, first = traces[-1]
            sizes.append(len(events) - first)
            for event in events[first:]:
                event.update(trace)

    parser = expat.ParserCreate(encoding)
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, _refuse_entity
    parser.Parse(content, True)
    if 0 in sizes:
        reading.warn(f"Left out {counted(sizes.count(0), 'trace')} with no events.")
    for name, count in Counter(trace[_CASE] for trace, _ in traces).most_common(1):
        if count > 1:
            reading.warn(f"Traces that share a name, such as {name!r}, are one sequence.")
    return events, lines


def _refuse_entity(name: str, *_: Any) -> None:
    raise InputError(f"The XML defines the entity {name!r}. XES has no use for entities, so they are not read.")


def read_xes(data: bytes, encoding: str | None, reading: Reading) -> RawTable:
    """Reads XES, the XML format of process mining. `encoding` overrides the one that the file declares."""
    reading.format = "XES"
    content = data.lstrip()
    skipped_lines = data.count(b"\n", 0, len(data) - len(content))
    try:
        events, lines = _xes_events(content, encoding, reading)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"{reading.source} is not valid XML ({error}). If it declares the wrong encoding, pass encoding."
        ) from None
    table = from_records(events, lambda row: f"line {lines[row] + skipped_lines}")
    return replace(table, frame=table.frame.astype("str"), type_name=_NAME)


def read_numpy(data: bytes, options: ReadingOptions, reading: Reading) -> RawTable:
    reading.format = "NumPy"
    try:
        content = np.load(io.BytesIO(data), allow_pickle=False)
        arrays = {"": content} if isinstance(content, np.ndarray) else dict(content)
    except (ValueError, EOFError, OSError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error):
            raise InputError(
                f"{reading.source} holds Python objects, and loading them could run code. If you trust it, pass "
                "numpy.load(path, allow_pickle=True)."
            ) from None
        raise InputError(f"{reading.source} is a damaged NumPy file: {error}") from None
    if options.table in arrays:
        reading.table = options.table
        return from_object(arrays[options.table], options, reading)
    columns = {name: array.ravel() if 1 in array.shape[1:] else array for name, array in arrays.items() if array.ndim}
    if len(columns) == 1:
        return from_object(next(iter(columns.values())), options, reading)
    times = [name for name in columns if "time" in name.lower() or name in ("t", "ts", *options.time_keys)]
    if times and (others := [name for name, array in columns.items() if len(array) != len(columns[times[0]])]):
        reading.warn(f"Left out {listed(others)}, whose length is not that of {times[0]!r}. Choose with table.")
        columns = {name: array for name, array in columns.items() if name not in others}
    if times and columns[times[0]].ndim == 1:  # such as each spike's waveform
        columns = {name: array for name, array in columns.items() if array.ndim == 1}
    return from_object(columns, options, reading)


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
    """Reads plain lists, dicts and numbers. A pickle can run any code that it names, so here it can name none."""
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
