"""DataFrames, Series and Arrow tables."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa

from surf_hf.reading.cells import cell_text
from surf_hf.reading.formats.records import from_records, hold_events
from surf_hf.reading.names import columns_named
from surf_hf.reading.size_limits import check_size
from surf_hf.reading.table import RawTable, unique_names
from surf_hf.reading.times.kinds import CellKind, common_kind
from surf_hf.reading.times.periods import read_labels


def from_frame(frame: pd.DataFrame) -> RawTable:
    index = frame.index
    flat = frame.reset_index(drop=True)
    titles = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    flat.columns = pd.Index(unique_names(titles))
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
            name = "index" if columns_named(list(flat.columns), ["time"]) else "time"
        if name is not None and str(name) not in flat.columns:
            flat[str(name)] = values
    freqs = [getattr(level, "freq", None) for level in getattr(index, "levels", [index])]
    return RawTable(flat, lambda row: f"row {index[row]}", freq=next(filter(None, freqs), None))


def from_series_of_numbers(series: pd.Series) -> RawTable | None:
    """Numbers by date, as from `resample` or `groupby`. None for any other Series."""
    index = series.index
    levels = [level for level in range(index.nlevels) if _holds_dates(index.get_level_values(level))]
    if series.dtype.kind not in "iuf" or not levels:
        return None
    titles = [name or ("time" if level == levels[0] else None) for level, name in enumerate(index.names)]
    name = "value" if series.name is None or series.name in titles else series.name
    return from_frame(series.rename_axis(titles).to_frame(name))


def _holds_dates(index: pd.Index) -> bool:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    cells = [*map(cell_text, index[:20])]
    return common_kind(cells) in (CellKind.DATE, CellKind.DATETIME) or read_labels(cells) is not None


def from_arrow(table: pa.Table) -> RawTable:
    check_size(table.num_rows)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    for name in table.column_names:
        items = getattr(table.schema.field(name).type, "value_type", None)
        if (
            items is not None
            and pa.types.is_struct(items)
            and hold_events(name, table.column_names, [f.name for f in items])
        ):
            return from_records(table.to_pylist())
    plain = pa.schema([field.with_type(_without_views(field.type)) for field in table.schema])
    table = table if plain.types == table.schema.types else table.cast(plain)
    index_names = [name.replace("__index_level_0__", "index") for name in table.column_names]
    frame = table.rename_columns(unique_names(index_names)).to_pandas(
        ignore_metadata=True,
        integer_object_nulls=True,
        date_as_object=False,
        types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_nested(kind) else None,
    )
    return RawTable(frame)


def _without_views(kind: pa.DataType) -> pa.DataType:
    """polars keeps text as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return pa.dictionary(pa.int32(), pa.large_string())
    if pa.types.is_large_list(kind):
        return pa.large_list(_without_views(kind.value_type))
    return pa.large_string() if pa.types.is_string_view(kind) else kind
