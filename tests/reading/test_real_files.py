import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf.reading import ReadingWarning, read_log

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
if not DATA.exists():
    pytest.skip("../shared/data holds other people's data, and is not here", allow_module_level=True)

SOURCES = json.loads((DATA / "files" / "sources.json").read_text())
UNITS = {"bitstamp_orders.csv": "ms", "mooncake_conversation_trace.jsonl": "ms", "grasshopper_spike_times1.txt": "us"}


@pytest.mark.parametrize("name_columns", [True, False])
@pytest.mark.parametrize("name", SOURCES)
def test_real_files_read_as_their_sources_say(name, name_columns):
    warnings.filterwarnings("ignore", "'id' has few rows")
    source, answer = SOURCES[name], SOURCES[name]["answer"]
    columns = {key: source[key] for key in ("time_column", "type_column")} | {"id_column": source["sequence_id_column"]}
    if not name_columns:
        columns = {"id_column": "src"} if name == "CollegeMsg.txt" else {}
    log = read_log(DATA / "files" / name, time_unit=UNITS.get(name), **columns)

    assert (len(log.times), len(log), len(log.labels)) == (answer["rows"], answer["sequences"], answer["types"] or 1)
    assert log.axis.is_datetime == (answer["times_are"] == "date-times")
    ends = log.axis.to_instants([log.times.min(), log.times.max()])
    shown = [end.isoformat() for end in ends] if log.axis.is_datetime else ends.tolist()
    assert shown == [answer["earliest"], answer["latest"]]
    gaps = np.concatenate([np.diff(times) for times in np.split(log.times, log.offsets[1:-1])])
    assert np.median(gaps) == pytest.approx(answer["median_gap_seconds"], abs=1e-3)
    assert (gaps == 0).mean() == pytest.approx(answer["zero_gap_share"], abs=1e-4)


def test_the_taxi_pickle_matches_its_parquet(events):
    taxi = DATA / "benchmarks" / "taxi"
    assert events(read_log(taxi / "dev.pkl")) == events(read_log(taxi, split="validation"))


def test_taobao_follows_its_stored_gaps():
    path = DATA / "benchmarks" / "taobao" / "validation.parquet"
    with pytest.warns(ReadingWarning, match="stored gaps differ"):
        log = read_log(path)
    stored = np.concatenate([gaps[1:] for gaps in pd.read_parquet(path)["time_since_last_event"]])
    np.testing.assert_allclose(np.delete(np.diff(log.times), log.offsets[1:-1] - 1), stored, atol=1e-9)
