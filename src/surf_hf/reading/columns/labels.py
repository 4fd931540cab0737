"""Ids and types as text, numbered in order of first appearance."""

from __future__ import annotations

import unicodedata
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.limits import MAX_TYPES
from surf_hf.reading.cells import Column, as_text
from surf_hf.reading.columns.distinct import distinct_text
from surf_hf.reading.report import Reading

BLANK_TYPE = "(blank)"


def number_labels(column: Column) -> tuple[np.ndarray, list[str]]:
    """Values that read the same are one label, and a missing one is "".

    So 41, "41 " and "41.0" are one, as are both spellings of an accent and every kind of space.
    """
    if isinstance(column.values.dtype, pd.StringDtype):
        codes, text = distinct_text(pa.array(column.values))
    else:
        try:
            codes, values = pd.factorize(column.values, use_na_sentinel=False)
        except (TypeError, pa.ArrowNotImplementedError):
            raise InputError(f"Column {column.name!r} holds lists or records, not one label a row.") from None
        text = as_text(pd.Series(values))
    if pc.all(pc.ascii_is_alnum(text)).as_py() and column.values.dtype != object:
        return codes, text.to_pylist()
    text = pc.utf8_trim(pc.utf8_trim_whitespace(text), "\0 ")  # fixed-width exports pad with NUL
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pa.array([unicodedata.normalize("NFC", label) for label in text.to_pylist()], pa.large_string())
    merged, labels = distinct_text(_one_spelling(text))
    return codes if len(labels) == len(text) else merged[codes], labels.to_pylist()


def _one_spelling(text: pa.Array) -> pa.Array:
    """Labels that would be taken for each other get their plain spelling. One with no twin stays as written."""
    odd = pc.match_substring_regex(text, r"[^ -~]|  |\.0+$")
    if not pc.any(odd).as_py():
        return text
    plain = pc.replace_substring_regex(text, r"[\x{AD}\x{200B}\x{200E}\x{200F}\x{202A}-\x{202E}\x{2060}\x{FEFF}]", "")
    plain = pc.utf8_trim_whitespace(pc.replace_substring_regex(plain, r"[\s\p{Zs}]+", " "))
    plain = pc.replace_substring_regex(plain, r"^(-?\d+)\.0+$", r"\1")
    codes, _ = distinct_text(plain)
    return pc.if_else(np.bincount(codes)[codes] > 1, plain, text)


def first_rows(codes: np.ndarray, count: int) -> np.ndarray:
    """Where each of `count` codes first appears; `len(codes)` for one that does not."""
    first = np.full(count, len(codes), np.int32)
    begin, end = 0, 4096
    while begin < len(codes) and first.max(initial=0) == len(codes):  # they are usually all seen early
        np.minimum.at(first, codes[begin:end], np.arange(begin, min(end, len(codes)), dtype=np.int32))
        begin, end = end, 2 * end
    return first


def renumber(codes: np.ndarray, labels: list[str]) -> tuple[np.ndarray, list[str]]:
    first = first_rows(codes, len(labels))
    used = np.argsort(first)[: np.count_nonzero(first < len(codes))]
    numbers = np.zeros(len(labels), np.int32)
    numbers[used] = np.arange(len(used))
    return numbers[codes], [labels[code] for code in used.tolist()]


class LabelNumbering:
    """Numbers a column's labels on another thread, while the times are parsed."""

    def __init__(self, column: Column) -> None:
        worker = ThreadPoolExecutor(1)
        self.column, self.result = column, worker.submit(number_labels, column).result
        worker.shutdown(wait=False)


def number_types(numbering: LabelNumbering, kept: np.ndarray, reading: Reading) -> tuple[np.ndarray, list[str]]:
    """The type of every row. Only the `kept` rows are warned of."""
    column, (codes, labels) = numbering.column, numbering.result()
    if len(labels) > MAX_TYPES:
        raise InputError(
            f"Column {column.name!r} has {len(labels):,} event types, above the limit of {MAX_TYPES:,}. "
            "Group the rare ones, name another type_column, or pass type_column=False."
        )
    if "" in labels and (blank := kept & (codes == labels.index(""))).any():
        reading.warnings.append(
            f"{column.name!r} is empty for {counted(int(blank.sum()), 'event')}, first at "
            f"{column.place(int(np.argmax(blank)))}. They get the type {BLANK_TYPE!r}."
        )
        if BLANK_TYPE in labels:
            codes = np.where(blank, labels.index(BLANK_TYPE), codes)
        labels = [label or BLANK_TYPE for label in labels]
    return codes, labels


def warn_of_near_twins(labels: list[str], reading: Reading, what: str = "types") -> None:
    seen: dict[str, str] = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        # Single letters, as in heartbeat codes, differ by case on purpose.
        if len(plain) > 1 and seen.setdefault(plain, label) != label:
            reading.warnings.append(
                f"The {what} {seen[plain]!r} and {label!r} differ only in case or punctuation, and are kept apart."
            )
            return
