"""Whatever is already in memory: frames, datasets, mappings, lists and arrays."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading.axis import stored_axis
from surf_hf.reading.dataset_form import stored_attributes
from surf_hf.reading.formats.choices import choose_split
from surf_hf.reading.formats.frames import from_arrow, from_frame, from_series_of_numbers
from surf_hf.reading.formats.items import WIDEST_BARE_ROW, from_items
from surf_hf.reading.formats.mappings import from_mapping
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.size_limits import check_size
from surf_hf.reading.table import RawTable


def from_object(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    if isinstance(source, EventLog):
        source = source.to_dataset()
    if (datasets := sys.modules.get("datasets")) is not None:  # if it is not imported, this is not one of its objects
        if isinstance(source, datasets.DatasetDict | datasets.IterableDatasetDict):
            splits = {str(name): split for name, split in source.items()}
            source = splits[choose_split(list(splits), options, reading)]
        if isinstance(source, datasets.Dataset):
            return _as_stored(from_arrow(source.with_format("arrow")[:]), source)
        if isinstance(source, datasets.IterableDataset):
            return _as_stored(from_items(_take(source.with_format(None)), options), source)
    if (polars := sys.modules.get("polars")) is not None and isinstance(source, polars.LazyFrame):
        try:
            source = source.head(MAX_EVENTS + 1).collect()
        except (polars.exceptions.PolarsError, OSError) as error:
            raise InputError(f"The LazyFrame cannot be collected: {error}") from None
    if (scanning := sys.modules.get("pyarrow.dataset")) is not None and isinstance(source, scanning.Dataset):
        source = source.head(MAX_EVENTS + 1)
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if isinstance(source, pd.Series | pd.Index):
        return _from_series(pd.Series(source), options)
    if isinstance(source, Mapping):
        return from_mapping(source, options, reading)
    if isinstance(source, pa.Table | pa.RecordBatch):
        return from_arrow(pa.table(source))
    if hasattr(source, "__arrow_c_stream__"):  # polars, DuckDB
        cells = pa.chunked_array(source)
        if pa.types.is_struct(cells.type):
            return from_arrow(pa.Table.from_struct_array(cells))
        return from_arrow(pa.table({"time": cells}))
    if hasattr(source, "__array__") and (array := np.asarray(source)).ndim:
        return _from_array(array, options)
    if isinstance(source, Iterable) and not isinstance(source, str) and not hasattr(source, "__array__"):
        return from_items(_take(source), options)
    raise InputError(f"Events cannot be read from {str(source)[:60]!r}. Pass a path, a DataFrame, a list or a Dataset.")


def _as_stored(table: RawTable, dataset: Any) -> RawTable:
    return replace(table, axis=stored_axis(dataset), attributes=stored_attributes(dataset))


def _take(source: Iterable[Any]) -> list[Any]:
    check_size(len(source) if isinstance(source, Sized) else 0)
    return list(islice(source, MAX_EVENTS + 1))


def _from_array(array: np.ndarray, options: ReadingOptions) -> RawTable:
    check_size(len(array))
    if array.dtype.names:
        return from_frame(pd.DataFrame(array))
    if array.ndim == 1 and array.dtype != object:
        return from_frame(pd.DataFrame({"time": array}))
    if array.ndim > 2:
        raise InputError(f"An array of the shape {array.shape} is not a log. Pass times, rows or one sequence a row.")
    if array.ndim == 2 and array.shape[1] > WIDEST_BARE_ROW and array.dtype.kind in "biuf" and not options.time_keys:
        if np.isin(array, (0, 1)).all():
            raise InputError(
                "The array holds only 0 and 1, like a raster, and not times. Pass row.nonzero()[0] for each row."
            )
        # Sequences of different lengths are padded at their ends.
        is_padding = np.isnan(array) | ((array <= 0) & (np.fmax.accumulate(array, axis=1) > 0))
        lengths = array.shape[1] - np.logical_and.accumulate(is_padding[:, ::-1], axis=1).sum(axis=1)
        rows = [row[:length] for row, length in zip(array, lengths, strict=True)]
        if all((np.diff(row) >= 0).all() for row in rows):
            return from_items(rows, options)
    return from_items(list(array), options)


def _from_series(series: pd.Series, options: ReadingOptions) -> RawTable:
    if (dated := from_series_of_numbers(series)) is not None:
        return dated
    if isinstance(series.index, pd.DatetimeIndex) and series.dtype.kind != "M":
        return from_frame(series.to_frame(series.name or "type"))
    if series.dtype == object:
        return from_items(series.tolist(), options)
    return from_frame(series.reset_index(drop=True).to_frame(series.name if options.time_keys else "time"))
