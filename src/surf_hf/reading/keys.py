"""Keys: the columns that a forecast can be split by, such as store and product, in the source's own types."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.reading.cells import as_text, fully_match


def as_key(cells: pd.Series, is_text_file: bool = False) -> pd.Categorical:
    """Returns a code for each cell, -1 where blank. A text file's whole numbers become integers, as in pandas."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return pd.Categorical(cells)
    codes, values = pd.factorize(cells)
    if is_text_file:
        text = as_text(pd.Series(values))
        merged, values = pd.factorize(text.to_pandas().replace("", None))
        codes = np.r_[merged, -1][codes]
        if fully_match(text, r"|0|-?[1-9]\d{0,17}").all():
            values = values.astype(np.int64)
    return pd.Categorical.from_codes(codes, pd.Index(values).infer_objects(), validate=False)


def is_nearly_unique(key: pd.Categorical) -> bool:
    return len(key) >= 20 and np.count_nonzero(np.bincount(key.codes[key.codes >= 0])) > 0.9 * len(key)


def join_keys(first: pd.Categorical, second: pd.Categorical) -> pd.Categorical:
    """Returns one key column after the other. The first keeps its codes, and 7 and "7" are one value."""
    known, given = (pd.Index(as_text(pd.Series(part.categories)).to_pandas()) for part in (first, second))
    places = first.categories.get_indexer(second.categories)
    if known.is_unique:
        places = np.where(places < 0, known.get_indexer(given), places)
    new, categories = second.categories[places < 0], first.categories
    if len(new):
        if new.dtype != categories.dtype and len(categories):
            if categories.dtype.kind in "iu" and given[places < 0].str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
                new = given[places < 0].astype(np.int64)
            elif "O" in (categories.dtype.kind, new.dtype.kind):  # numbers beside text all become text
                categories, new = known, given[places < 0]
        categories = categories.append(new) if len(categories) else new
        places[places < 0] = np.arange(len(categories) - len(new), len(categories))
    return pd.Categorical.from_codes(np.r_[first.codes, np.r_[places, -1][second.codes]], categories)
