"""Warns of rows that may not be single events: counts, an invoice's lines, strays, repeats, totals and refunds."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import as_text, cell_text, rows_of
from surf_hf.reading.keys import as_key
from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.samples import ColumnSample, Samples
from surf_hf.reading.table import FILE_COLUMN, RawTable, unused_samples
from surf_hf.reading.times.dates import DAY
from surf_hf.reading.times.stamps import CellKind

_ROWS_TO_COMPARE = 100_000
_FEWEST_GAPS = 4
_NEARLY_ALL = 0.9
_TIES_OF_AN_INVOICE = 0.1
_TIES_BEYOND_CHANCE = 0.4
_STRAY_YEARS = 30
_MOST_STRAYS = 50
_FEW_STRAYS = 5  # so many may be strays in a log of any size, and beyond that one row in a hundred
_EVENTS_MISSED = 100  # the silence must outlast so many events before it, which in a fading log it does not
_ROWS_MISSED = 6  # the same for rows of counts, which are periods
_TIMES_THE_LONGEST_GAP = 3  # so that a season's usual break is none
_SHORTEST_SILENCE = 4 * DAY  # longer than a long weekend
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


class _Gaps:
    """The gaps between the first events of a log, which are enough to judge by."""

    def __init__(self, log: EventLog) -> None:
        self.log, self.times = log, log.times[:_ROWS_TO_COMPARE]
        self.owners = np.repeat(np.arange(len(log)), np.diff(log.offsets.clip(max=len(self.times))))
        self.of_ids = np.diff(self.times)[np.diff(self.owners) == 0]
        self.tie_share = float((self.of_ids == 0).mean()) if len(self.of_ids) >= _FEWEST_GAPS else 0.0
        self.are_periods = not (self.times % (60 if log.axis.is_datetime else 1)).any()  # whole minutes or coarser
        # Dates alone have two times of day if the clocks change.
        self.are_days = log.axis.is_datetime and self.are_periods and len(pd.unique(self.times % DAY)) <= 2

    @cached_property
    def of_ids_and_types(self) -> np.ndarray:
        series = self.owners * len(self.log.labels) + self.log.codes[: len(self.owners)]
        order = np.argsort(series, kind="stable")
        return np.diff(self.times[order])[np.diff(series[order]) == 0]

    @cached_property
    def form_a_grid(self) -> bool:
        """Whether most steps are one and the same, or a month each. Weekends may be missing."""
        steps = self.of_ids[self.of_ids > 0]
        if len(steps) < _FEWEST_GAPS:
            return False
        step = np.quantile(steps, 0.1, method="lower")
        return bool((steps <= step * (1.11 if step >= 23 * 3600 else 1.0001)).mean() >= 0.75)


def review_what_a_row_is(table: RawTable, log: EventLog, options: ReadingOptions) -> None:
    """Warns if the rows seem to be a table of counts, or the lines of orders."""
    reading, gaps, unused = log.reading, _Gaps(log), unused_samples(table, log.reading)
    found_value = [s for s in table.samples if s.name == reading.value_column and options.value_column is None]
    if options.count_column is None and (counts := _likely_counts([*unused, *found_value], gaps, len(table.frame))):
        reading.count_candidate = counts
        reading.warn(
            f"Each row is read as one event, but {counts!r} looks like a count of events, or a total. "
            f"Pass count_column={counts!r} if it is, or count_column=False to confirm."
        )
    elif not options.merge_ties and reading.count_column is None and gaps.tie_share >= _TIES_OF_AN_INVOICE:
        _warn_of_ties(table, gaps)


def _likely_counts(candidates: Samples, gaps: _Gaps, rows: int) -> str | None:
    """Returns the column that seems to say how many events, or how much, each row stands for."""
    numeric = [s for s in candidates if s.kind is CellKind.NUMBER and not s.holds_epochs and (s.numbers != 1).any()]
    if not (numeric := [sample for sample in numeric if (sample.numbers >= 0).all()]):
        return None
    whole = [s for s in numeric if not (s.numbers % 1).any() or s.mostly(r"^\d{1,3}(?:,\d{3})*$")]
    if plainly := names.columns_named([s.name for s in (numeric if gaps.are_days else whole)], names.COUNT_NAMES):
        return plainly[0]
    if gaps.are_days and gaps.form_a_grid and (gaps.of_ids_and_types.all() or _has_equal_periods(gaps)):
        # A day's kilograms or takings need not be whole.
        if len(gaps.log) == len(candidates) == len(numeric) == 1 and _may_be_any_count(numeric[0], money_too=True):
            return numeric[0].name
        whole = whole or numeric
    if not whole or not gaps.are_periods or rows < _FEWEST_GAPS:
        return None
    named = [sample for sample in whole if names.COUNT_WORDS & sample.words or sample.words >= {"number", "of"}]
    named = [sample for sample in named if not names.DURATION_WORDS - {"total"} & sample.words]
    has_one_row_a_period = gaps.of_ids_and_types.all()
    if named and (has_one_row_a_period or (gaps.form_a_grid and gaps.tie_share >= 0.5)):
        return named[0].name
    if not (has_one_row_a_period or _has_equal_periods(gaps)):
        return None
    others = [sample for sample in whole if _may_be_any_count(sample)]
    is_alone = gaps.log.reading.format == "Series" or len(candidates) == len(gaps.log) == len(gaps.log.labels) == 1
    is_bare_series = is_alone and not (gaps.of_ids % 3600).any()
    return others[0].name if others and (gaps.form_a_grid or is_bare_series) else None


def _may_be_any_count(sample: ColumnSample, money_too: bool = False) -> bool:
    is_row_number = sample.is_ordered and len(set(sample.cells)) == len(sample.cells)
    is_calendar = sample.part is not None or bool({"week", "weekday", "dow", "quarter", "is"} & sample.words)
    is_money = not money_too and bool({"amount", "price", "revenue", "cost"} & sample.words)
    is_label = names.names_an_identifier(sample.name) or (names.ORDER_WORDS | names.POSSIBLE_TYPE_WORDS) & sample.words
    is_time = (names.CLOCK_WORDS | names.DURATION_WORDS) & sample.words
    return not (is_row_number or is_calendar or is_money or is_label or is_time) and len(set(sample.cells)) > 1


def _has_equal_periods(gaps: _Gaps) -> bool:
    """Whether nearly every instant has the same number of rows, as when each shop has a row a day."""
    sizes = np.diff(np.flatnonzero(gaps.of_ids))
    return len(sizes) >= _FEWEST_GAPS and np.bincount(sizes)[2:].max(initial=0) >= 0.75 * len(sizes)


def _warn_of_ties(table: RawTable, gaps: _Gaps) -> None:
    """Warns of events at one instant, if they look like the lines of one order or are nearly all there is."""
    log, reading = gaps.log, gaps.log.reading
    share = f"{gaps.tie_share:.0%} of the events are at the same instant as the one before"
    advice = "Pass merge_ties=True to make one event of each such group."
    others = [sample for sample in table.samples if sample.name not in (*reading.time_columns, reading.id_column)]
    keys = [sample for sample in others if names.ORDER_WORDS & sample.words]
    if reading.id_column is not None and gaps.tie_share >= _TIES_BEYOND_CHANCE:  # whatever an order is called here
        keys += [s for s in others if s.mostly(r"^[A-Z#-]{0,5}\d+$") and not (s.part or s.is_dated or s.holds_epochs)]
    keys = [sample for sample in keys if sample.name not in (reading.type_column, reading.value_column)]
    orders = [sample.name for sample in keys[:10] if _groups_rows(table, sample.name, reading.time_columns)]
    has_amounts = any({"price", "quantity", "qty", "amount", "revenue", "total"} & sample.words for sample in others)
    has_products = any(names.PRODUCT_WORDS & sample.words or "stockcode" in sample.words for sample in others)
    if orders or (has_products and has_amounts and (reading.id_column is not None or not gaps.are_periods)):
        # Where the lines have types of their own and no customer or amount, they are the events that were meant.
        are_items = len(log.labels) > 1 and reading.id_column is None and not has_amounts
        same = f"the same {orders[0]!r}" if orders else "one order"
        reading.warn(f"{share}, and look like lines of {same}. {advice}", routine=are_items)
    elif gaps.tie_share >= _NEARLY_ALL and len(gaps.of_ids) >= 10:
        reading.warn(f"{share}. If a finer time or an id is in another column, pass time_column or id_column. {advice}")
    elif reading.id_column is not None and gaps.tie_share >= _TIES_BEYOND_CHANCE and _are_fine_ties(gaps):
        reading.warn(f"{share}, like the lines of an order. {advice}")


def _groups_rows(table: RawTable, name: str, time_columns: list[str]) -> bool:
    """Whether the column's values repeat, each at a single instant."""
    head = table.frame[[name, *time_columns]].iloc[:5000].astype(str)
    distinct = head[name].nunique()
    return 1 < distinct <= (1 - _TIES_OF_AN_INVOICE) * len(head) and len(head.drop_duplicates()) <= 1.1 * distinct


def _are_fine_ties(gaps: _Gaps) -> bool:
    """Whether there are ties of one type that a coarse clock cannot explain."""
    steps = gaps.of_ids[gaps.of_ids > 0]
    if not gaps.log.axis.is_datetime or len(steps) < _FEWEST_GAPS or not (steps % 3600).any():
        return False
    return bool(np.quantile(steps, 0.25) > 3600 and (gaps.of_ids_and_types == 0).mean() >= _TIES_BEYOND_CHANCE)


def review_stray_times(log: EventLog) -> None:
    """Warns of a few rows whose times lie far from the rest. They would pass for a very long silence."""
    # Sequences of plain numbers need not share a clock, and numbers in doubt may not share a unit.
    if not log.axis.is_datetime and (len(log) > 1 or log.reading.has_warned_of(log.reading.time_columns[0])):
        return
    times = log.times if log.guests is None else np.r_[log.times, log.guests.times]
    if log.counts is not None and log.guests is None:
        times = times[~np.isnan(log.counts)]
    if warning := _late_rows(times, log) or (log.axis.is_datetime and _distant_dates(times)):
        log.reading.warn(warning)


def _late_rows(times: np.ndarray, log: EventLog) -> str | None:
    """Returns a warning if the last few rows follow a silence far longer than any before."""
    missed = min(_EVENTS_MISSED if log.counts is None else _ROWS_MISSED, 3 * len(times) // 4)
    most = min(max(_FEW_STRAYS, len(times) // 100), _MOST_STRAYS, len(times) // 5, len(times) - missed - 1)
    if most < 1:
        return None
    size = most + missed + 1
    last = np.sort(np.partition(times, -size)[-size:])
    silences = np.diff(last)[missed:]
    spans = last[missed:-1] - last[: -missed - 1]
    is_long = silences > np.maximum(spans, _SHORTEST_SILENCE * log.axis.is_datetime)
    if not is_long.any():
        return None
    gaps = np.diff(np.sort(times))
    for place in np.flatnonzero(is_long):
        strays = most - place
        earlier = gaps[min(most, len(gaps) // 5) : -strays]  # less the first, which may be strays too
        if silences[place] > _TIMES_THE_LONGEST_GAP * earlier.max(initial=0) > 0:
            effect = " and take the gap for a real silence" if log.counts is None else ""
            end, stray = last[missed + place : missed + place + 2]
            return (
                f"A row at {_shown(stray, log)} lies far from the others, which end at {_shown(end, log)}. With "
                f"{counted(int(strays), 'row')} from then on, forecasts start there{effect}. "
                f"Unless that is right, mend or remove {'them' if strays > 1 else 'it'}, "
                f"or forecast with now={_shown(end, log, exact=True)}."
            )
    return None


def _shown(time: float, log: EventLog, exact: bool = False) -> str:
    if not log.axis.is_datetime:
        return repr(float(time))
    instant = log.axis.to_instants(np.ceil(time))[0]
    return repr(str(instant)) if exact else str(instant.date())


def _distant_dates(times: np.ndarray) -> str | None:
    """Returns a warning of a mistyped year, or of some program's own placeholder."""
    far = _STRAY_YEARS * 365 * DAY
    if np.ptp(times) < far or len(times) < 10:
        return None
    times = np.unique(times)
    widest = int(np.argmax(np.diff(times)))
    strays, rest = sorted((times[: widest + 1], times[widest + 1 :]), key=len)
    if len(strays) > len(rest) / 5 or times[widest + 1] - times[widest] <= max(far, 3 * np.ptp(rest)):
        return None
    stray, first, last = (str(np.datetime64(int(time), "s"))[:10] for time in (strays[0], rest[0], rest[-1]))
    return (
        f"The date {stray} lies far from the others, which run from {first} to {last}. "
        "If it is a slip or stands for no date, mend or remove its row."
    )


def review_repeats(table: RawTable, times: np.ndarray, kept: np.ndarray, log: EventLog) -> None:
    """Rows that are alike in every column may be real, so repeats must either fill a stretch or be beyond chance."""
    guest_times = np.zeros(0) if log.guests is None else log.guests.times
    if sum(np.count_nonzero(each[1:] == each[:-1]) for each in (log.times, guest_times)) < _FEWEST_REPEATS:
        return
    if len(times) > _ROWS_TO_COMPARE:  # whole instants are drawn, so that a row and its copy are seen together
        scattered = np.ascontiguousarray(times).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        kept = kept & (scattered < np.uint64(2**64 * _ROWS_TO_COMPARE // len(times)))
    places = suspects = np.flatnonzero(kept)[: 5 * _ROWS_TO_COMPARE]
    used, codes = log.reading.used_columns, pd.factorize(times[places])[0]
    for name in (name for name in table.names if name in used or names.key_of(name) not in _ROW_NUMBERS):
        has_twin = np.bincount(codes)[codes] > 1  # in the columns so far
        suspects, codes = suspects[has_twin], codes[has_twin]
        cells = rows_of(table.frame[name], suspects)
        is_plain = cells.dtype.kind != "O" or isinstance(cells.dtype, pd.StringDtype | pd.CategoricalDtype)
        own, distinct = pd.factorize(cells if is_plain else as_text(cells).to_pandas(), use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
        if len(codes) - codes.max(initial=0) <= _FEWEST_REPEATS:
            return
    copies = np.ones(len(times), np.int64)  # of each row that is the first of its kind, and 0 for the others
    copies[suspects] = np.where(np.diff(np.maximum.accumulate(codes), prepend=-1), np.bincount(codes)[codes], 0)
    firsts = places[copies[places] > 0]
    firsts = firsts[np.argsort(times[firsts], kind="stable")]
    copies = copies[firsts]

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
        log.reading.warn(
            f"Rows from {first} to {last} are repeated in every column, such as {example}, and each copy is counted. "
            "If two exports overlap, remove the repeats, as pandas' drop_duplicates() does."
        )


def review_amounts(table: RawTable, rows: Events, kept: np.ndarray, reading: Reading) -> None:
    """Warns of values and counts that are out of scale, totals of other rows, or those of cancelled orders."""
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
    columns = [s for s in table.samples if s.name not in taken and not s.mostly(r"^[\[{]")]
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
        label, share = cell_text(key.categories[code]), sums[code] / max(amounts.sum() - sums[code], 1e-300)
        is_total = bool(_TOTAL.fullmatch(label) and (are_counts or share > 0.5))
        is_total |= bool(_MAYBE_TOTAL.search(label) and abs(share - 1) < 0.02)
        if not is_total and len(sums) > 2 and abs(share - 1) < 1e-3:
            periods, is_own = pd.factorize(times, use_na_sentinel=False)[0], key.codes == code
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
