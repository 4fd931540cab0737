"""Warns of money that was not read, or that is summed across currencies."""

from __future__ import annotations

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text
from surf_hf.reading.columns.amounts import read_amounts
from surf_hf.reading.columns.ids import means_nothing
from surf_hf.reading.columns.time_companions import Samples
from surf_hf.reading.columns.time_parts import ColumnSample
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable


def review_values(table: RawTable, samples: Samples, options: ReadingOptions, reading: Reading) -> None:
    if reading.value_column is not None:
        _warn_of_currency_column(table, samples, reading.value_column, reading)
    if options.value_column is not None or table.is_application_log:
        return
    unused = [sample for sample in samples if sample.name not in reading.used_columns and sample.cells]
    unused = [s for s in unused if not any(repr(s.name) in warning for warning in reading.warnings)]
    if not (found := [sample for sample in unused if _may_be_money(sample)]):
        return
    sums = [sample.name for sample in found if not {"price", "unitprice", "unit"} & sample.words]
    if reading.value_column is not None:
        reading.notes.append(f"value_column can choose {listed([sample.name for sample in found], 5)} instead.")
    elif sums:
        reading.warnings.append(
            f"The events have no values, but {listed(sums, 5)} may hold them. "
            f"Pass value_column={sums[0]!r} to use that, or value_column=False to confirm."
        )
    else:
        reading.notes.append(f"{found[0].name!r} may be for one unit, so it is read only as value_column.")


def _may_be_money(sample: ColumnSample) -> bool:
    if sample.is_dated or sample.holds_epochs or names.names_an_identifier(sample.name) or not sample.mostly(r"\d"):
        return False
    is_named = bool(names.MONEY_WORDS & sample.words) and not names.NO_MONEY_WORDS & sample.words
    try:
        amounts = read_amounts(Column.of_text(sample.name, sample.cells), None, signs_only=not is_named)
    except InputError:
        return is_named
    return bool(np.isfinite(amounts.numbers).mean() > 0.5) and (is_named or bool(amounts.currencies))


def _warn_of_currency_column(table: RawTable, samples: Samples, value_column: str, reading: Reading) -> None:
    if names.CURRENCY_QUALIFIERS & {*names.words_of(value_column)}:  # "Amount (USD)" has been converted
        return
    for sample in samples:
        if names.CURRENCY_WORDS & sample.words and sample.cells and not sample.mostly(r"^[\d.,]{4,}$"):
            text = as_text(table.frame[sample.name]).unique()
            found = sorted({cell.upper() for cell in text.filter(~means_nothing(text)).to_pylist()})
            if len(found) > 1:
                reading.warnings.append(
                    f"{sample.name!r} has several currencies, {listed(found, 5)}, and {value_column!r} is summed "
                    "across them. Convert the values to one currency, or pass value_column=False."
                )
                return
