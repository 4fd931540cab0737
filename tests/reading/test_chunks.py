import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.reading import read_log
from surf_hf.reading.cells import rows_of


def test_rows_of_chunked_text_are_those_of_iloc():
    values = pd.Series(
        pa.chunked_array([["a", None], [], ["c"], ["d", "e"]], pa.large_string()), range(3, 8), "str", "x"
    )
    positions = np.array([1, 2, 4])
    pd.testing.assert_series_equal(rows_of(values, positions), values.iloc[positions], check_index_type=False)


def test_a_file_cut_into_slices_reads_as_a_whole(monkeypatch):
    monkeypatch.setattr("surf_hf.reading.formats.delimited._SLICE_BYTES", 64)
    times = [1_700_000_000 + n * n for n in range(300)]
    text = "time\n" + "\n".join(map(str, times))
    assert read_log(text.encode()).times.tolist() == times
    assert read_log(f"{text}.5".encode()).times.tolist() == [*times[:-1], times[-1] + 0.5]
