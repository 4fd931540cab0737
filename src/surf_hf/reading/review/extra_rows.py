"""Warns of rows that would be counted but are no events: repeats, totals, barcodes and cancelled orders."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import as_text, cell_text, rows_of
from surf_hf.reading.columns.samples import Samples
from surf_hf.reading.keys import as_key
from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.table import FILE_COLUMN, RawTable
from surf_hf.reading.times.stamps import CellKind

_ROWS_TO_COMPARE = 100_000
_MOST_ROWS_TO_GROUP = 2_000_000
_MOST_COLUMNS = 12
_FEWEST_REPEATS = 5
_CHANCE_OF_A_RUN = 1e-6
_TIMES_THE_NEXT = 100
_ROW_NUMBERS = ("index", "unnamed0", "0", "no", "row", FILE_COLUMN)
_TOTAL = re.compile(r"(?i)\W*(?:(?:grand|sub)\W?)?(?:total[se]?|totaal|sum|summe|gesamt|合計|合计|总计|итого)\W*")
_MAYBE_TOTAL = re.compile(r"(?i)\b(?:total|subtotal|all|overall)\b")
_CANCELLED = r"cancell?ed|refund(?:ed|s)?|void(?:ed)?|charge ?back|returned|storniert|annulée?|cancelad[oa]"
_CANCELLED_LABEL = re.compile(
    rf"(?:(?:order|payment|partially|fully) )?(?:{_CANCELLED}|cancel|cancellation|return)(?: by .*)?"
)
_CANCELLED_NAME = re.compile(rf"(?:(?:is|was|order) )?(?:{_CANCELLED})(?: (?:at|on|date|flag))?")
_NO = ("", "0", "false", "no", "n", "f", "null", "none", "nan", "nat", "n/a", "-")


def review_extra_rows(table: RawTable, samples: Samples, rows: Events, kept: np.ndarray, log: EventLog) -> None:
    """`rows` has an entry for each row of the table, and `kept` says which are in the log. None is dropped."""
    reading = log.reading
    if not reading.step_columns and not table.is_application_log:
        reading.warnings += _repeated_rows(table, rows.times, kept, log)
    for name, numbers in ((reading.value_column, rows.values), (reading.count_column, rows.counts)):
        if name is not None and numbers is not None:
            reading.warnings += _outlying_amounts(table, name, np.where(kept, np.nan_to_num(numbers), 0))
    if (amounts := rows.values if rows.counts is None else rows.counts) is None:
        return
    # Of a very long log, the first rows must do.
    head = slice(_MOST_ROWS_TO_GROUP if rows.counts is not None else _ROWS_TO_COMPARE)
    amounts = np.where(kept[head], np.nan_to_num(amounts[head]), 0)
    is_spend = np.zeros(len(amounts), bool) if rows.values is None else kept[head] & (rows.values[head] > 0)
    taken = (*reading.time_columns, reading.value_column, reading.count_column, FILE_COLUMN)
    columns = [s for s in samples if s.name not in taken and not s.mostly(r"^[\[{]")]
    flags = [s for s in columns if _CANCELLED_NAME.fullmatch(" ".join(names.words_of(s.name)))]
    labels = [s for s in columns if s.cells and (s.kind is CellKind.TEXT or rows.counts is not None) and s not in flags]
    totals: list[str] = []
    cancelled: list[str] = []
    for sample in [*flags, *labels[:_MOST_COLUMNS]]:
        try:
            key = as_key(table.frame[sample.name].iloc[head])
        except (TypeError, NotImplementedError):  # lists and records are no labels
            continue
        if sample not in flags:
            totals += _total_rows(sample.name, key, rows.times[head], amounts, rows.counts is not None)
        if is_spend.any():
            cancelled += _cancelled_orders(sample.name, key, sample in flags, is_spend, reading.value_column or "")
    reading.warnings += totals[:1] + cancelled[:1]


def _repeated_rows(table: RawTable, times: np.ndarray, kept: np.ndarray, log: EventLog) -> Iterator[str]:
    """Rows that are alike in every column may be real, so repeats must either fill a stretch or be beyond chance."""
    guest_times = np.zeros(0) if log.guests is None else log.guests.times
    if sum(np.count_nonzero(each[1:] == each[:-1]) for each in (log.times, guest_times)) < _FEWEST_REPEATS:
        return
    is_sampled = len(times) > _ROWS_TO_COMPARE
    if is_sampled:  # whole instants are drawn, so that a row and its copy are seen together
        scattered = np.ascontiguousarray(times).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        kept = kept & (scattered < np.uint64(2**64 * _ROWS_TO_COMPARE // len(times)))
    places = np.flatnonzero(kept)[: 5 * _ROWS_TO_COMPARE]
    used, codes = log.reading.used_columns, pd.factorize(times[places])[0]
    for name in (name for name in table.names if name in used or names.key_of(name) not in _ROW_NUMBERS):
        cells = rows_of(table.frame[name], places)
        is_plain = cells.dtype.kind != "O" or isinstance(cells.dtype, pd.StringDtype | pd.CategoricalDtype)
        own, distinct = pd.factorize(cells if is_plain else as_text(cells).to_pandas(), use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
        if len(codes) - codes.max(initial=0) <= _FEWEST_REPEATS:
            return
    _, firsts, copies = np.unique(codes, return_index=True, return_counts=True)
    order = np.argsort(times[places[firsts]], kind="stable")
    firsts, copies = places[firsts[order]], copies[order]

    # Bursts and coarse clocks give copies too, but only those of two exports all come in pairs, for hours or more.
    instants = times[firsts]
    is_paired = copies % 2 == 0
    is_paired &= ~np.isin(instants, instants[~is_paired])
    edges = np.flatnonzero(np.diff(np.r_[False, is_paired, False])).reshape(-1, 2)
    if (instants % 3600).any():
        edges = edges[instants[edges[:, 1] - 1] - instants[edges[:, 0]] >= min(3600, np.ptp(instants) / 100)]
    begin, end = edges[np.diff(edges).argmax()] if len(edges) else (0, 0)
    elsewhere = ((copies % 2 == 0).sum() - (end - begin) + 0.5) / (len(copies) - (end - begin) + 1)
    is_stretch = end - begin >= _FEWEST_REPEATS and elsewhere ** (end - begin) * len(copies) < _CHANCE_OF_A_RUN
    repeats = int((copies - 1).sum())
    other_ties = int(np.count_nonzero(np.diff(instants) == 0))
    is_beyond_chance = log.values is not None and repeats >= max(10 * other_ties, len(copies) / 100)
    if is_stretch or is_beyond_chance:
        begin, end = (begin, end) if is_stretch else (np.argmax(copies > 1), len(copies) - np.argmax(copies[::-1] > 1))
        first, last = (cell_text(time) for time in log.axis.to_instants(instants[np.r_[begin, end - 1]]))
        example = table.column(table.names[0]).place(int(firsts[begin]))
        yield (
            f"Rows from {first} to {last} are repeated in every column, such as {example}, and each copy is counted. "
            "If two exports overlap, remove the repeats, as pandas' drop_duplicates() does."
        )


def _outlying_amounts(table: RawTable, name: str, numbers: np.ndarray) -> Iterator[str]:
    sizes = np.abs(numbers)
    if (filled := int(np.count_nonzero(sizes))) < 10 or sizes.max() < sizes.sum() / 100:
        return
    most = min(filled // 5, 20)
    largest = np.sort(np.partition(sizes, -most - 1)[-most - 1 :])
    for place in np.flatnonzero(largest[1:] > _TIMES_THE_NEXT * largest[:-1])[:1]:
        others = f", like {counted(int(most - place - 1), 'other')}" if most - place > 1 else ""
        yield (
            f"The amount {table.column(name).example(sizes)} in {name!r} is wildly out of scale{others}: "
            f"the rest reach {largest[place]:,.6g}. It is added to the totals. If it is a barcode or a slip, "
            "mend it or make the cell empty."
        )


def _total_rows(
    name: str, key: pd.Categorical, times: np.ndarray, amounts: np.ndarray, are_counts: bool
) -> Iterator[str]:
    """A label is a total if its name says so, or if its amounts are the sum of the others' at each time."""
    sums = np.bincount(key.codes + 1, amounts, len(key.categories) + 1)[1:]
    for code in np.argsort(-sums)[:3] if len(sums) > 1 and sums.any() else ():
        label, is_own = cell_text(key.categories[code]), key.codes == code
        share = sums[code] / max(amounts[~is_own].sum(), 1e-300)
        is_total = bool(_TOTAL.fullmatch(label) and (are_counts or share > 0.5))
        is_total |= bool(_MAYBE_TOTAL.search(label) and abs(share - 1) < 0.02)
        if not is_total and len(sums) > 2 and abs(share - 1) < 1e-3:
            periods = pd.factorize(times, use_na_sentinel=False)[0]
            own, others = (np.bincount(periods, amounts * each) for each in (is_own, ~is_own))
            is_total = len(set(own)) > 3 and np.allclose(own, others, rtol=1e-2)
        if is_total:
            yield (
                f"The rows whose {name!r} is {label!r} look like totals of the others, and are added to them, which "
                f"counts everything twice. Remove those rows, as with df[df[{name!r}] != {label!r}]."
            )


def _cancelled_orders(name: str, key: pd.Categorical, is_flag: bool, is_spend: np.ndarray, value: str) -> Iterator[str]:
    """`is_flag` says that the column itself is named like "refunded", so that any yes or date in it counts."""
    if not is_flag and len(key.categories) > 200:
        return
    labels = [cell_text(label) for label in key.categories]
    if is_flag:
        marks = [label.lower() not in _NO for label in labels]
    else:
        marks = [bool(_CANCELLED_LABEL.fullmatch(" ".join(names.words_of(label)))) for label in labels]
    if (found := np.array([*marks, False])[key.codes] & is_spend).any():
        yield (
            f"Orders that seem to be cancelled or refunded, such as those whose {name!r} is "
            f"{labels[key.codes[np.argmax(found)]]!r}, are added to {value!r} like sales "
            f"({found.sum() / is_spend.sum():.1%} of its rows). Remove those rows, or make a refund's amount negative."
        )
