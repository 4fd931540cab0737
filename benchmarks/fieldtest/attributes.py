"""A log's other columns, such as a ticket's priority, which SurF and LightGBM are both given."""

import pandas as pd


def attributes_of(log):
    return [name for name in log if name not in ("id", "time", "type", "value")]


def with_attributes(table, past, known):
    """Adds each id's latest value of each attribute. Categories are those of `known`, the whole past."""
    latest = past.groupby("id")[attributes_of(past)].last().loc[table.index]
    for name, values in latest.items():
        if not pd.api.types.is_numeric_dtype(known[name]):
            values = pd.Categorical(values, sorted(known[name].dropna().unique()))
        table[f"attribute_{name}"] = values
    return table
