"""NumPy's .npy and .npz files."""

from __future__ import annotations

import io
import zipfile
import zlib

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading.formats.objects import from_object
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable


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
        reading.warnings.append(
            f"Left out {listed(others)}, whose length is not that of {times[0]!r}. Choose with table."
        )
        columns = {name: array for name, array in columns.items() if name not in others}
    if times and columns[times[0]].ndim == 1:  # such as each spike's waveform
        columns = {name: array for name, array in columns.items() if array.ndim == 1}
    return from_object(columns, options, reading)
