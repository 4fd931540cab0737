"""The calls that the questions make of a checkpoint."""

import pandas as pd

from .attributes import attributes_of
from .periods import edges
from .scoring import LEVELS, NAMES


class Surf:
    def __init__(self, model):
        self.model = model
        # Earlier formats take no drivers and no attributes, and their horizons draw on the next event's wait.
        self.is_recent = model.config.format_version >= 3
        self._horizons = {}

    def by_period(self, past, now, period, number, drivers=None, by=None):
        """Quantiles of counts, indexed by the periods' starts, or by the column `by`."""
        options = {"by": by, "quantiles": LEVELS, "seed": 0}
        options |= {"count_column": "count"} if "count" in past else {}
        options |= {"drivers": drivers} if self.is_recent else {}
        table = self.model.predict_counts(past, freq=period, horizon=number, now=now, **options)
        if list(table.time.unique()) != list(edges(now, period, number)[:-1]):
            raise ValueError("predict_counts must give one row a period, with `time` its start")
        return table.set_index(by or "time")[[f"count_{name}" for name in NAMES]]

    def by_id(self, past, now, ids, **options):
        attributes = attributes_of(past)
        if self.is_recent:
            options |= {"next_event": False} | ({"attribute_columns": attributes} if attributes else {})
        else:
            past = past.drop(columns=attributes)
        table = self.model.predict_df(past, id_column="id", now=now, ids=list(ids), seed=0, **options)
        return table.set_index("id").loc[ids]

    def within(self, past, now, horizon, ids):
        """Each id's horizon. It is kept, since `customers` and `returns` ask for the same ones."""
        key = (int(pd.util.hash_pandas_object(past).sum()), now, horizon, tuple(ids))
        if key not in self._horizons:
            table = self.by_id(past, now, ids, horizon=horizon)
            self._horizons[key] = table.reindex(columns=["count_mean", "value_mean", "event_probability"])
        return self._horizons[key]
