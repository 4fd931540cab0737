"""What `read_batch` needs to read new rows as a log's first rows were read, and to refuse rows that do not fit."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.sequence_rows import EASYTPP_TIMES
from surf_hf.reading.table import FILE_COLUMN, RawTable

_KEPT_OPTIONS = "time_unit dayfirst timezone time_format encoding separator decimal skip_bad_rows merge_ties"


def check_times(table: RawTable, log: EventLog, axis: TimeAxis) -> None:
    """Raises an `InputError` unless the new rows' times are of the kind, zone and period of the first log's `axis`."""
    ours, theirs = ((each.is_datetime, each.unit, each.timezone is None) for each in (axis, log.axis))
    # Written offsets change with the season, but a column's named zone does not.
    is_named = any(isinstance(table.frame.dtypes.get(name), pd.DatetimeTZDtype) for name in log.reading.time_columns)
    if ours != theirs or (is_named and log.axis.timezone != axis.timezone):
        raise InputError(
            f"The log's times are {_kind_of_times(axis)}, but the new ones are {_kind_of_times(log.axis)}. "
            "Write them as the log does, in the same time zone."
        )
    if log.axis.period and axis.period and log.axis.period.split("-")[0] != axis.period.split("-")[0]:
        raise InputError(f"The log's rows are periods of {axis.period!r}, but the new ones of {log.axis.period!r}.")


def _kind_of_times(axis: TimeAxis) -> str:
    if not axis.is_datetime:
        return "seconds" if axis.unit else "plain numbers"
    return f"dates in {axis.timezone}" if axis.timezone else "dates with no time zone"


def check_columns(table: RawTable, options: ReadingOptions, reading: Reading) -> None:
    """Raises an `InputError` if the new rows lack a column that the log uses, or have one that it never had."""
    if options.step_columns and options.id_column is None:
        raise InputError(
            "The log's cases have no id, so new rows cannot be told from the old ones. "
            "Prepare it again with an id_column."
        )
    given, known = ({key_of(name) for name in titles} for titles in (table.names, reading.resolved["columns"]))
    known |= {key_of(str(name)) for name in (FILE_COLUMN, *keys_of(options.ignore_columns))}
    lacking = [name for name in reading.resolved["needed"] if key_of(name) not in given]
    added = [name for name in table.names if key_of(name) not in known]
    if lacking or added:
        faults = [f"{verb} {listed(found)}" for verb, found in (("lack", lacking), ("add", added)) if found]
        raise InputError(
            f"The new rows have other columns than the log: they {' and '.join(faults)}. "
            f"The log's columns are {listed(reading.resolved['columns'])}."
        )


def empty_log(options: ReadingOptions, axis: TimeAxis, reading: Reading) -> EventLog:
    """Returns a log with no rows, and the columns of the log that was read first."""
    numbers, labels = np.zeros(0), pd.Categorical([])
    return EventLog(
        times=numbers,
        codes=np.zeros(0, np.int32),
        values=numbers if options.value_column else None,
        counts=numbers if options.count_column else None,
        attributes={name: numbers if each else labels for name, each in reading.settled["numeric attributes"].items()},
        keys=dict.fromkeys(reading.settled["keys"], labels),
        offsets=np.zeros(1, np.int64),
        labels=[],
        axis=axis,
        reading=reading,
    )


def resolved_choices(log: EventLog, options: ReadingOptions) -> dict[str, Any]:
    """Returns every choice that was made of the log's columns and cells, and nothing of where it came from."""
    reading = log.reading
    chosen = {name: getattr(options, name) for name in _KEPT_OPTIONS.split()}
    chosen |= {name: getattr(reading, name) or False for name in ("id_column", "value_column", "count_column")}
    chosen |= {name: getattr(reading, name) for name in ("attribute_columns", "key_columns")}
    chosen |= {"ignore_columns": reading.ignored_columns, "period_label": "end" if log.axis.label == "end" else "start"}
    if reading.step_columns:
        chosen |= {"step_columns": reading.step_columns, "id_column": reading.id_column}
        chosen["type_column"] = False if options.type_column is False else None
    else:
        follows_gaps = reading.time_columns == [EASYTPP_TIMES] and not options.time_keys
        chosen |= {"time_column": None if follows_gaps else reading.time_columns}
        chosen["type_column"] = reading.type_column or False
    settled = {
        "keys": [*log.keys],
        "period": log.axis.period if log.axis.label == "end" else None,
        "numeric attributes": {name: isinstance(column, np.ndarray) for name, column in log.attributes.items()},
    }
    return {
        "options": chosen,
        "settled": reading.settled | settled,
        "axis": asdict(log.axis),
        "columns": reading.columns,
        "needed": [name for name in reading.columns if name in reading.used_columns - {*reading.ignored_columns}],
    }
