"""Warns of rows that may not be single events, such as counts or an invoice's lines, and of stray times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.columns.samples import ColumnSample, Samples
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import CellKind

_EVENTS_TO_LOOK_AT = 100_000
_FEWEST_GAPS = 4
_NEARLY_ALL = 0.9
_TIES_OF_AN_INVOICE = 0.1
_TIES_BEYOND_CHANCE = 0.4
_DAY = 86_400
_STRAY_YEARS = 30
_MOST_STRAYS = 50
_FEW_STRAYS = 5  # so many may be strays in a log of any size, and beyond that one row in a hundred
_EVENTS_MISSED = 100  # the silence must outlast so many events before it, which in a fading log it does not
_ROWS_MISSED = 6  # the same for rows of counts, which are periods
_TIMES_THE_LONGEST_GAP = 3  # so that a season's usual break is none
_SHORTEST_SILENCE = 4 * _DAY  # longer than a long weekend


@dataclass(frozen=True)
class _Gaps:
    """The gaps between the first events of a log, which are enough to judge by."""

    log: EventLog

    @cached_property
    def _owners(self) -> np.ndarray:
        return np.searchsorted(self.log.offsets, np.arange(min(len(self.log.times), _EVENTS_TO_LOOK_AT)), "right")

    @cached_property
    def of_ids(self) -> np.ndarray:
        return np.diff(self.log.times[: len(self._owners)])[np.diff(self._owners) == 0]

    @cached_property
    def of_ids_and_types(self) -> np.ndarray:
        series = self._owners * len(self.log.labels) + self.log.codes[: len(self._owners)]
        order = np.argsort(series, kind="stable")
        return np.diff(self.log.times[order])[np.diff(series[order]) == 0]

    @cached_property
    def tie_share(self) -> float:
        return float((self.of_ids == 0).mean()) if len(self.of_ids) >= _FEWEST_GAPS else 0.0

    @cached_property
    def are_periods(self) -> bool:
        """Whether the times are whole minutes or coarser, like the labels of periods."""
        return not (self.log.times[: len(self._owners)] % (60 if self.log.axis.is_datetime else 1)).any()

    @property
    def are_days(self) -> bool:
        """Whether the times are dates alone, on either side of a change of the clocks."""
        times = self.log.times[: len(self._owners)]
        return self.log.axis.is_datetime and self.are_periods and len(np.unique(times % 86_400)) <= 2

    @cached_property
    def form_a_grid(self) -> bool:
        """Whether most steps are one and the same, or a month each. Weekends may be missing."""
        steps = self.of_ids[self.of_ids > 0]
        if len(steps) < _FEWEST_GAPS:
            return False
        step = np.quantile(steps, 0.1, method="lower")
        return bool((steps <= step * (1.11 if step >= 23 * 3600 else 1.0001)).mean() >= 0.75)


def review_events(table: RawTable, samples: Samples, log: EventLog, options: ReadingOptions) -> None:
    reading, gaps = log.reading, _Gaps(log)
    unused = [sample for sample in samples if sample.name not in reading.used_columns and sample.cells]
    found_value = [s for s in samples if s.name == reading.value_column and options.value_column is None]
    if options.count_column is None and (counts := _likely_counts([*unused, *found_value], gaps, len(table.frame))):
        reading.count_candidate = counts
        reading.warnings.append(
            f"Each row is read as one event, but {counts!r} looks like a count of events, or a total. "
            f"Pass count_column={counts!r} if it is, or count_column=False to confirm."
        )
    elif not options.merge_ties and reading.count_column is None and gaps.tie_share >= _TIES_OF_AN_INVOICE:
        _warn_of_ties(table, samples, gaps)


def _likely_counts(candidates: Samples, gaps: _Gaps, rows: int) -> str | None:
    """Returns the column that seems to say how many events, or how much, each row stands for."""
    numeric = [s for s in candidates if s.kind is CellKind.NUMBER and not s.holds_epochs and (s.numbers != 1).any()]
    numeric = [sample for sample in numeric if (sample.numbers >= 0).all()]
    whole = [s for s in numeric if not (s.numbers % 1).any() or s.mostly(r"^\d{1,3}(?:,\d{3})*$")]
    if plainly := names.columns_named(
        [sample.name for sample in (numeric if gaps.are_days else whole)], names.COUNT_NAMES
    ):
        return plainly[0]
    if (
        gaps.are_days and gaps.form_a_grid and (gaps.of_ids_and_types.all() or _has_equal_periods(gaps))
    ):  # a day's kilograms or takings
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


def _warn_of_ties(table: RawTable, samples: Samples, gaps: _Gaps) -> None:
    """Warns of events at one instant, if they look like the lines of one order or are nearly all there is."""
    log, reading = gaps.log, gaps.log.reading
    share = f"{gaps.tie_share:.0%} of the events are at the same instant as the one before"
    advice = "Pass merge_ties=True to make one event of each such group."
    others = [sample for sample in samples if sample.name not in (*reading.time_columns, reading.id_column)]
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
        (reading.notes if are_items else reading.warnings).append(f"{share}, and look like lines of {same}. {advice}")
    elif gaps.tie_share >= _NEARLY_ALL and len(gaps.of_ids) >= 10:
        reading.warnings.append(
            f"{share}. If a finer time or an id is in another column, pass time_column or id_column. {advice}"
        )
    elif reading.id_column is not None and gaps.tie_share >= _TIES_BEYOND_CHANCE and _are_fine_ties(gaps):
        reading.warnings.append(f"{share}, like the lines of an order. {advice}")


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
    is_warned_of = any(repr(log.reading.time_columns[0]) in warning for warning in log.reading.warnings)
    if not log.axis.is_datetime and (len(log) > 1 or is_warned_of):
        return
    times = log.times if log.guests is None else np.r_[log.times, log.guests.times]
    if log.counts is not None and log.guests is None:
        times = times[~np.isnan(log.counts)]
    if warning := _late_rows(times, log) or (log.axis.is_datetime and _distant_dates(times)):
        log.reading.warnings.append(warning)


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
    far = _STRAY_YEARS * 365 * _DAY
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
