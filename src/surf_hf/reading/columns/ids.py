"""Says which sequence each row is in, and finds ids that are none or that may be one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.formatting import counted
from surf_hf.reading.cells import Column, fully_match, rows_of
from surf_hf.reading.columns.bad_rows import refuse_or_skip
from surf_hf.reading.columns.distinct import distinct_text
from surf_hf.reading.columns.labels import LabelNumbering, first_rows, renumber
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading

# What databases and programs write for a missing value, and what may be that or a real id.
_MISSING = ("", "null", "(null)", "<null>", "[null]", "nan", "n/a", "#n/a", "<na>", "\\n", "undefined", "<nil>", "nat")
_NAMES_TOO = ("Nan", "Nat", "nat")
_MAYBE_MISSING = (
    *("na", "none", "nil", "-", "--", "?", "-1", "unknown", "(unknown)", "(none)", "(not set)", "(blank)"),
    *("anonymous", "guest", "missing", "00000000-0000-0000-0000-000000000000"),
)
_FEWEST_TO_STAND_OUT = 5  # an id of 0 is suspect only if it has this many times the rows of any other
_ADVICE = " To read the log as one sequence, pass id_column=False."


@dataclass(frozen=True)
class Ids:
    owners: np.ndarray  # the sequence of each kept row
    names: list[str]
    values: pd.Index | None  # the names in the source's dtype
    is_guest: np.ndarray  # for each sequence, whether its name stands for no id


def means_nothing(labels: list[str] | pa.Array) -> np.ndarray:
    text = labels if isinstance(labels, pa.Array) else pa.array(labels, pa.large_string())
    return (_among(pc.utf8_lower(text), _MISSING) | _among(text, ("None",))) & ~_among(text, _NAMES_TOO)


def warn_of_guests(column: Column, rows: np.ndarray, reading: Reading) -> None:
    first = int(np.argmax(rows))
    reading.warnings.append(
        f"{column.name!r} has no id in {counted(int(rows.sum()), 'row')}, such as {column.quote(first)}. These are "
        "guests: they count in totals, but are in no id's sequence or forecast."
    )


def read_ids(
    numbering: LabelNumbering, counts: np.ndarray | None, kept: np.ndarray, options: ReadingOptions, reading: Reading
) -> Ids:
    """Rows with no id are guests, or with `skip_bad_rows` are cleared in `kept`."""
    column, (owners, ids) = numbering.column, numbering.result()
    text = pa.array(ids, pa.large_string())
    lower, is_missing = pc.utf8_lower(text), means_nothing(text)
    if is_missing.any() and (bad := kept & is_missing[owners]).any():
        if options.skip_bad_rows or (bad[kept].all() and not reading.is_batch):
            first = int(np.argmax(bad))
            written = f"{ids[owners[first]]!r}, which means none," if ids[owners[first]] else "empty"
            fault = f"The id in {column.name!r} is {written} at {column.place(first)}."
            refuse_or_skip(bad[kept], fault, _ADVICE, options, reading)
            reading.notes.append("Without skip_bad_rows, rows with no id count in totals, as guests.")
            kept &= ~bad
        else:
            warn_of_guests(column, bad, reading)
    maybe_missing = _among(lower, _MAYBE_MISSING) & ~is_missing
    for code in np.flatnonzero(_among(text, ("0",))) if len(ids) >= _FEWEST_TO_STAND_OUT else ():
        rows_of_each = np.bincount(owners[:50_000], minlength=len(ids))
        maybe_missing[code] = rows_of_each[code] > _FEWEST_TO_STAND_OUT * np.delete(rows_of_each, code).max()
    for code in np.flatnonzero(maybe_missing)[:1]:
        is_a_code = ids[code] == "NA" and (len(ids) < 3 or fully_match(text, "[A-Z]{1,5}").all())
        if not is_a_code:
            size = counted(int(np.count_nonzero(owners == code)), "row")
            reading.warnings.append(
                f"{ids[code]!r} is read as one id, with {size} of {column.name!r}. If it means that the id is "
                "not known, make those cells empty."
            )
    _warn_of_damage(text, lower, column, reading)
    if counts is None and kept.all():
        return Ids(owners, ids, pd.Index(rows_of(column.values, first_rows(owners, len(ids)))), is_missing)
    rows = np.flatnonzero(kept)
    if counts is not None:  # ids come in the order of their first events, as if the rows of 0 were not there
        rows = rows[np.argsort(~(counts[rows] > 0), kind="stable")]
    numbers = np.zeros(len(kept), np.int32)
    numbers[rows], ids = renumber(owners[rows], ids)
    firsts = rows[first_rows(numbers[rows], len(ids))]
    return Ids(numbers[kept], ids, pd.Index(column.values.iloc[firsts]), is_missing[owners[firsts]])


def _among(text: pa.Array, labels: tuple[str, ...]) -> np.ndarray:
    return np.asarray(pc.is_in(text, pa.array(labels, text.type)))


def _warn_of_damage(text: pa.Array, lower: pa.Array, column: Column, reading: Reading) -> None:
    """What a spreadsheet does to ids, and what typing them does."""
    if not pc.all(pc.ascii_is_decimal(text)).as_py():
        for code in np.flatnonzero(fully_match(text, r"\d[.,]\d{1,5}E\+\d\d"))[:1]:
            reading.warnings.append(
                f"The id {text[code].as_py()!r} in {column.name!r} has lost digits, as in a spreadsheet, "
                "so different ids may have become one. Export them as text."
            )
    if not pc.all(pc.string_is_ascii(lower)).as_py():
        lower = pc.utf8_normalize(lower, "NFKC")
    plain = pc.utf8_rtrim(pc.utf8_ltrim(lower, "0"), ".")
    if plain.equals(text):
        return
    codes, distinct = distinct_text(plain)
    if len(distinct) < len(text):
        # Single letters differ by case on purpose.
        has_twin = (np.bincount(codes)[codes] > 1) & (np.asarray(pc.binary_length(text)) > 1)
        for code in codes[has_twin][:1]:
            one, other = text.filter(codes == code).to_pylist()[:2]
            reading.warnings.append(
                f"The ids {one!r} and {other!r} in {column.name!r} differ only in case, leading zeros or the like, "
                "and are kept apart. If they are one, spell them alike."
            )
