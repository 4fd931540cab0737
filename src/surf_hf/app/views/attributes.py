"""The columns that describe each id, such as a ticket's priority."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from surf_hf import InputError
from surf_hf.app.uploads import OpenLog
from surf_hf.app.wording import named
from surf_hf.features.horizon.attribute_scores import latest_values
from surf_hf.reading import EventLog
from surf_hf.reading.names import IDENTIFIER_WORDS, words_of
from surf_hf.reading.report import listed

MOST_UNUSED = 6


def with_attributes(
    shown: dict[str, Any], rows: pd.DataFrame, opened: OpenLog, *, with_unused: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The table `shown` of these rows of `predict_df` with each id's latest attributes, and any note on them.

    Unused columns are only shown. One that was filled in after the event would mislead the model.
    """
    table, notes, found = pd.DataFrame(shown), [], _latest(opened.log)
    if with_unused and (unused := opened.log.reading.attribute_candidates[:MOST_UNUSED]):
        with suppress(InputError):
            if "attributes" not in opened.forecasts:
                options = opened.options | {"attribute_columns": [*found, *unused]}
                opened.forecasts["attributes"] = _latest(opened.upload.read(options).log)
            found = opened.forecasts["attributes"]
            notes.append(
                f"The forecast does not use {listed(unused)}. Choose those that were known at the time under "
                f"{named('attribute_columns')}."
            )
    for name, column in found.items():
        cells = column.reindex(rows["id"].astype(str)).reset_index(drop=True)
        if cells.dtype.kind == "f" and {*words_of(name)} & {*IDENTIFIER_WORDS, "code", "year"}:
            cells = cells.map("{:.15g}".format, na_action="ignore")  # a postcode has no separators
        table[f"{name} (in the file)" if name in table else name] = cells.round(4) if cells.dtype.kind == "f" else cells
    return table, notes


def _latest(log: EventLog) -> dict[str, pd.Series]:
    has_events = log.lengths > 0
    lasts, names = log.offsets[1:][has_events] - 1, log.names[has_events].astype(str) if log.attributes else None
    return {
        name: pd.Series(np.asarray(column[latest_values(log, name)][lasts]), names)
        for name, column in log.attributes.items()
    }
