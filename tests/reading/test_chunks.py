import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.reading.cells import rows_of


def test_rows_of_chunked_text_are_those_of_iloc():
    values = pd.Series(
        pa.chunked_array([["a", None], [], ["c"], ["d", "e"]], pa.large_string()), range(3, 8), "str", "x"
    )
    positions = np.array([1, 2, 4])
    pd.testing.assert_series_equal(rows_of(values, positions), values.iloc[positions], check_index_type=False)
