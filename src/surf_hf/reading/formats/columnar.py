"""Parquet and Arrow files. A few bytes of either can stand for billions of cells, so sizes are checked first."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.formats.frames import from_arrow
from surf_hf.reading.report import Reading
from surf_hf.reading.size_limits import ByteBudget, check_bytes, check_size
from surf_hf.reading.table import RawTable

_BYTES_PER_ITEM = 16  # of a list: its value, and the levels that Parquet decodes beside it
_FREE_BYTES_PER_ROW = 128  # a log's columns are often constant, and then take no room in the file


def read_columnar(data: bytes, budget: ByteBudget, reading: Reading) -> RawTable:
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
    texts = {
        chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page
    }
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
    """The size of the text that an array's dictionaries stand for."""
    if pa.types.is_dictionary(array.type):
        kind = array.type.value_type
        is_text = kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        return (pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0) if is_text else 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pa.types.is_nested(array.type) and hasattr(array, "values") else 0
