"""Numbers as people write them in a table of drivers: with a currency, a percent sign or a unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column, as_text, fully_match, sample_of
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.numbers import parse_numbers

DecimalMark = Callable[[], str | None]  # asked only where a column leaves it open
_SIGNS = r"\s*(?:%|[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|BRL|kr\.?|zł)\s*"
_WITH_UNIT = r"^(?P<number>[+-]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][+-]?\d+)?\.?) *(?P<unit>(?:\D{1,12}[23]?)?)$"
_MAYBE_THOUSANDS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def decimal_mark_of(table: RawTable, titles: list[str], given: str | None, separator: str | None) -> str | None:
    """What the table's other numbers use, or else what was given for the log, or what goes with its separator."""
    texts = [as_text(sample_of(table.frame[name])) for name in titles if table.frame[name].dtype.kind == "O"]
    evident = [
        mark
        for mark in ".,"
        if any(
            fully_match(text, rf"\D*(?:0[{mark}]\d+|.*\d[{mark}](?:\d\d?|\d{{4,}}))\D*").mean() > 0.5
            for text in texts
            if len(text)
        )
    ]
    return evident[0] if len(evident) == 1 else given or ("." if separator == "," else None)


def read_numbers(column: Column, decimal_mark: DecimalMark, reading: Reading) -> np.ndarray:
    """NaN where a cell is no number. "$1,200.50", "(3.10)", "15%" and "21,5 °C" are numbers, in one unit a column."""
    text = pc.replace_substring(pc.utf8_normalize(pa.array(column.values), "NFKC"), "\N{MINUS SIGN}", "-")
    text = pc.replace_substring_regex(text, _SIGNS, "")
    text = pc.replace_substring_regex(text, r"^\((.+)\)$|^(.*\d)-$", r"-\1\2")  # as accountants write a loss
    parts = pc.extract_regex(text, _WITH_UNIT)
    bare, units = (pc.struct_field(parts, n).fill_null("") for n in range(2))
    if np.mean(fully_match(bare, "")) > 0.9:
        return np.full(len(bare), np.nan)
    numbers = parse_numbers(replace(column, values=bare.to_pandas()), _mark(column, bare, decimal_mark, reading))
    # Zero needs no unit. Other numbers cannot be compared with those in the commonest one.
    if len(tally := pc.value_counts(units.filter(np.nan_to_num(numbers) != 0))) > 1:
        usual = min(tally.to_pylist(), key=lambda entry: (-entry["counts"], entry["values"]))["values"]
        return np.where(np.asarray(pc.equal(units, usual)) | (numbers == 0), numbers, np.nan)
    return numbers


def _mark(column: Column, bare: pa.Array, decimal_mark: DecimalMark, reading: Reading) -> str | None:
    """None if the cells settle it. 1,234 and 1.234 do not."""
    doubtful = fully_match(bare, _MAYBE_THOUSANDS)
    if not doubtful.any() or (fully_match(bare, ".*[.,].*") & ~doubtful).any():
        return None
    if (mark := decimal_mark()) is not None:
        return mark
    row = int(np.argmax(doubtful))
    doubt = f"in {column.quote(row)} of {column.name!r} may mark decimals or thousands."
    if fully_match(bare, ".*,.*").any():
        raise InputError(f"The comma {doubt} Write the numbers without it.")
    if fully_match(bare, r"[+-]?\d{3}").any():
        reading.warnings.append(f"The point {doubt} It is read as a decimal point.")
    return "."
