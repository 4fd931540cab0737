"""Times `load_events` beside `pandas.read_csv` with date parsing."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import compare

from surf_hf import load_events

TYPES = ["view", "search", "cart", "buy", "return"]


def invented_log(rows: int) -> pd.DataFrame:
    """A year of events in order of time, a hundred for each user, with times in Unix seconds."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "user_id": rng.integers(max(rows // 100, 1), size=rows),
            "time": 1_700_000_000 + np.sort(rng.integers(30_000_000, size=rows)),
            "type": rng.choice(TYPES, rows),
        }
    )


def pandas_iso(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["time"])


def pandas_epoch(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path)
    return frame.assign(time=pd.to_datetime(frame["time"], unit="s"))


def measure(rows: int = 5_000_000, repeats: int = 3) -> dict[str, dict[str, float]]:
    log = invented_log(rows)
    files = {"iso": (log.assign(time=pd.to_datetime(log["time"], unit="s")), pandas_iso), "epoch": (log, pandas_epoch)}
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, (frame, with_pandas) in files.items():
            path = Path(folder, f"{name}.csv")
            frame.to_csv(path, index=False)
            costs = compare({"pandas": partial(with_pandas, path), "ours": partial(load_events, path)}, repeats)
            ours, theirs = costs["ours"], costs["pandas"]
            results[name] = {
                "file_megabytes": round(path.stat().st_size / 1e6),
                "seconds": round(ours.seconds, 3),
                "pandas_seconds": round(theirs.seconds, 3),
                "ratio": round(ours.seconds / theirs.seconds, 2),
                "peak_megabytes": round(ours.peak_megabytes),
                "pandas_peak_megabytes": round(theirs.peak_megabytes),
            }
    return results
