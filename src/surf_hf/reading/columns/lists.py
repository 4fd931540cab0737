"""Columns whose cells are lists."""

from __future__ import annotations

import ast
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column, cell_text, is_blank
from surf_hf.reading.size_limits import check_size


def as_list(cell: Any) -> Any:
    """The cell's items, or None if it is not a list. A CSV file holds a list as text, like "[0.5, 2]"."""
    if isinstance(cell, str):
        if not cell.lstrip().startswith("["):
            return None
        try:
            cell = ast.literal_eval(cell.strip())
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None
    if isinstance(cell, list | tuple | range | pd.Series | pd.Index):
        return cell
    return np.asarray(cell) if getattr(cell, "ndim", 0) >= 1 else None


def holds_lists(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.ArrowDtype):
        return bool(
            pa.types.is_nested(values.dtype.pyarrow_dtype) and hasattr(values.dtype.pyarrow_dtype, "value_type")
        )
    head = values.iloc[:100]
    return any(as_list(cell) is not None for cell in head[~is_blank(head)].iloc[:1])


def flatten(column: Column) -> tuple[Column, np.ndarray]:
    """The items end to end, and how many each row has."""
    if isinstance(column.values.dtype, pd.ArrowDtype):
        cells = pa.array(column.values)
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy().astype(np.int64)
        check_size(int(lengths.sum()))
        items = pc.list_flatten(cells).to_pandas()
    else:
        rows = [as_list(cell) for cell in column.values]
        for number, row in enumerate(rows):
            if row is None and cell_text(column.values.iloc[number]):
                raise InputError(f"{column.quote(number)} is not a list, unlike the other cells of {column.name!r}.")
        lengths = np.array([0 if row is None else len(row) for row in rows], np.int64)
        check_size(int(lengths.sum()))
        items = pd.Series(list(chain.from_iterable(row for row in rows if row is not None)), dtype=object)
    ends = np.cumsum(lengths)

    def place(position: int) -> str:
        row = int(np.searchsorted(ends, position, side="right"))
        return f"{column.place(row)}, item {position - ends[row] + lengths[row]}"

    return Column(column.name, items, place), lengths
