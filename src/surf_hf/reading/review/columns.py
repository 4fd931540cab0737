"""Warns of an unused column that looks like a part of the time, an id, the type, a step or money."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.limits import MAX_TYPES
from surf_hf.reading import names
from surf_hf.reading.amounts import read_amounts
from surf_hf.reading.cells import Column, as_text, is_blank, rows_of
from surf_hf.reading.columns.labels import count_labels, means_nothing
from surf_hf.reading.columns.time_columns import clock_beside, completes_twelve_hour_clock, completes_zone
from surf_hf.reading.columns.time_values import parse_times
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.samples import ColumnSample, Samples
from surf_hf.reading.table import FILE_COLUMN, RawTable, unused_samples
from surf_hf.reading.times.dates import DAY
from surf_hf.reading.times.stamps import CellKind

_ID_SHAPES = (
    r"^[0-9a-fA-F]{8}-[0-9a-fA-F-]{27}$|^[0-9a-f]{16,}$|^\S+@\S+\.\w+$|^\d+(?:\.\d+){3}$"  # UUID, hash, email, IP
    r"|^[A-Za-z]{1,8}[-_]?\d{3,}$|^[a-z]{2,4}_\w{8,}$"  # C1042, cus_9sJx02Lq
)
_FRACTION_WORDS = frozenset(["ms", "msec", "millis", "usec", "nsec", "nanos", "micros", "subsec", "microseconds"])
_NO_ID_WORDS = frozenset(["type", "event", "eventid", "status", "category", "zip"])
_FEWEST_ROWS = 8
_MOST_CANDIDATES = 12
_ROWS_TO_COMPARE = 2000
_NEARLY_ALL = 0.9
_MOST_DISTINCT_SHARE = 0.7  # of a sample's cells, for labels to be categories


def review_unused_columns(table: RawTable, row_times: np.ndarray, log: EventLog, options: ReadingOptions) -> None:
    reading, unused = log.reading, unused_samples(table, log.reading)
    reading.attribute_candidates = [sample.name for sample in unused if _may_describe_an_id(sample)]
    if table.is_application_log:
        return
    chosen = [table.sample(name) for name in reading.time_columns]
    reading.warnings += _unused_time_parts(chosen, unused, log, options)[:1]
    is_settled = reading.key_columns or any("id_column" in warning for warning in reading.warnings)
    if options.id_column is None and len(log) == 1 and not is_settled:
        _warn_of_unused_ids(table, unused, row_times, reading)
    if options.type_column is None and reading.type_column is not None and len(log.labels) == 1:
        named = [s for s in unused if names.POSSIBLE_TYPE_WORDS & {*names.words_of(s.name)[-1:]}]
        wordy = [s for s in unused if s not in named and s.mostly(r"^[^\W\d]\D{2,30}$") and len(set(s.cells)) <= 12]
        if found := _repeating(table, [s for s in (*named, *wordy) if not names.WHO_WORDS & s.words], MAX_TYPES):
            reading.warn(
                f"Every event has the type {log.labels[0]!r}, from {reading.type_column!r}, but {listed(found)} "
                f"varies. Pass type_column={found[0]!r} to use that, or type_column=False to confirm."
            )


def _may_describe_an_id(sample: ColumnSample) -> bool:
    """Whether a column holds numbers or labels that vary, but no times, free text or serial numbers."""
    distinct = len(set(sample.cells))
    if distinct < 2 or sample.kind not in (CellKind.NUMBER, CellKind.TEXT) or sample.holds_epochs:
        return False
    if names.key_of(sample.name) in names.FREE_TEXT_NAMES or sample.mostly(r"^[\[{]"):
        return False
    is_measure = sample.kind is CellKind.NUMBER and not names.names_an_identifier(sample.name)
    return is_measure or distinct <= _MOST_DISTINCT_SHARE * len(sample.cells)


def _unused_time_parts(chosen: Samples, unused: Samples, log: EventLog, options: ReadingOptions) -> list[str]:
    """Returns warnings of columns that may hold AM or PM, the zone, the time of day or a finer unit."""

    def advice(parts: Samples, what: str) -> str:
        whole = [sample.name for sample in (*chosen, *parts)]
        return f"{listed(whole[len(chosen) :])} may hold {what}, but is not used. Pass time_column={whole!r} to use it."

    if not log.axis.is_datetime:
        return [] if options.time_format or options.time_unit else _warn_of_plain_numbers(chosen[0], unused, log)
    found = [advice([sample], "AM or PM") for sample in unused if completes_twelve_hour_clock(sample, chosen)]
    if not chosen[0].holds_epochs and log.axis.timezone is None:
        found += [advice([sample], "the times' zone") for sample in unused if completes_zone(sample, chosen)]

    if not (varied := [sample for sample in unused if len(set(sample.cells)) > 1]):
        return found
    times = log.times[:: 1 + len(log.times) // 5000]
    clocks = np.unique(times % DAY)
    if len(clocks) <= 2 and np.ptp(clocks) in (0, 3600, 82_800):  # dates alone, on either side of a clock change
        stem = names.stem_of(chosen[0].name)
        taken = {names.stem_of(sample.name) for sample in unused if sample.is_dated} - {stem}
        free = [sample for sample in varied if names.stem_of(sample.name) not in taken]
        if parts := clock_beside(chosen[0], free, is_only_date=True) or [s for s in free if s.holds_clocks][:1]:
            return [advice(parts, "the time of day")]
        for sample in free:
            if _may_tell_the_time(sample) and not log.reading.has_warned_of(sample.name):
                whole = [part.name for part in (*chosen, sample)]
                found.append(
                    f"The times are dates alone, and {sample.name!r}, as in {sample.cells[0][:40]!r}, may hold the "
                    f"time of day. If it does, written like 21:16 or 2116, pass time_column={whole!r}."
                )
    elif len(chosen) > 1 or not (times % 1).any():
        # The finest unit that the times lack, if a column is named after it.
        steps = {"minute": 3600, "second": 60, "millisecond": 1}
        lacking = next((part for part, step in steps.items() if not (times % step).any()), "")
        for sample in varied:
            if sample.part == (lacking, frozenset()) or (lacking == "millisecond" and sample.words <= _FRACTION_WORDS):
                found.append(
                    f"{sample.name!r} may hold the times' {lacking}s, but is not used. Give time_column the date, "
                    f"then a column for each of {', '.join(names.CLOCK_PARTS)} that there is."
                )
    return found


def _warn_of_plain_numbers(time: ColumnSample, unused: Samples, log: EventLog) -> list[str]:
    if not time.cells or log.reading.has_warned_of(time.name):
        return []
    plain = f"{time.name!r} is read as plain numbers, such as {time.cells[0]!r}"
    parts = [s.name for s in unused if s.is_dated or (s.part and s.part[0] in ("year", "yearmonth", "month"))]
    if parts and (time.part or (time.may_hold_clock_digits and not time.is_ordered)):
        return [f"{plain}, but it may be a part of a date, with {listed(parts)}. If so, list them all as time_column."]
    if "date" in time.words and time.mostly(r"^\d{5,}$"):
        return [f"{plain}. If they spell dates, pass their pattern as time_format; 'number' confirms that they do not."]
    return []


def _may_tell_the_time(sample: ColumnSample) -> bool:
    if sample.is_dated or names.DURATION_WORDS & sample.words:
        return False
    is_hour = sample.part is not None and sample.part[0] == "hour"
    is_named = sample.is_named_as_clock or bool({"midnight", "hhmm"} & sample.words)
    return is_hour or (is_named and sample.mostly(r"\d")) or sample.mostly(r"^\D{0,6}[012]?\d[:h][0-5]\d(?:\D|$)")


def _warn_of_unused_ids(table: RawTable, unused: Samples, row_times: np.ndarray, reading: Reading) -> None:
    plain = [s for s in unused if not s.is_dated and not (names.ORDER_WORDS | _NO_ID_WORDS) & s.words]
    plain = [s for s in plain if names.key_of(s.name) not in ("no", "nr", "number")]  # of the row
    people = [s for s in plain if "name" in s.words and names.WHO_WORDS & s.words]
    by_name = [s for s in plain if names.names_an_identifier(s.name) or s in people]
    by_name.sort(key=lambda sample: not names.WHO_WORDS & sample.words)
    by_shape = [s for s in plain if s not in by_name and s.kind is CellKind.TEXT and s.mostly(_ID_SHAPES)]
    found = _repeating(table, [*by_name, *by_shape], len(table.frame))
    if not found and FILE_COLUMN in table.names and _files_overlap(table.frame[FILE_COLUMN], row_times):
        found = [FILE_COLUMN]
    if found:
        reading.warn(
            f"The log is read as one sequence, but {listed(found, 4)} may say whose each event is. "
            f"Pass id_column={found[0]!r} to split it, or id_column=False to confirm."
        )


def _repeating(table: RawTable, candidates: Samples, most_labels: int) -> list[str]:
    found = []
    for sample in candidates[:_MOST_CANDIDATES]:
        rows, distinct = count_labels(table, sample.name, 2)
        if rows >= _FEWEST_ROWS and 1 < distinct <= min(rows / 1.5, most_labels):
            found.append(sample.name)
    return found


def _files_overlap(files: pd.Series, row_times: np.ndarray) -> bool:
    """A file for each day follows on from the last; a file for each machine covers the same time again."""
    if not isinstance(files.dtype, pd.CategoricalDtype):
        return False
    spans = pd.Series(row_times).groupby(files.cat.codes.to_numpy()).agg(["min", "max"])
    return bool((spans["max"] - spans["min"]).sum() > 1.5 * (spans["max"].max() - spans["min"].min()))


def offer_steps(table: RawTable, row_times: np.ndarray, log: EventLog, options: ReadingOptions) -> None:
    """Notes the time column and those that hold later times, if each row seems to be a whole case."""
    reading = log.reading
    if len(reading.time_columns) > 1 or not log.axis.is_datetime or reading.count_column is not None:
        return
    unused = [sample for sample in table.samples if sample.name not in reading.used_columns]
    others = [s for s in unused if s.is_dated or (s.holds_epochs and names.names_a_timestamp(s.name))]
    # A sample of a column that is seldom filled may be empty.
    others += [s for s in unused if not s.cells and names.CLOSING_WORDS & s.words and names.names_a_timestamp(s.name)]
    if (name := reading.id_column) is not None and len(log) < _NEARLY_ALL * len(log.times):
        # The ids may be those of the cases, or else of the customers who raise them.
        is_case = names.CASE_WORDS & table.sample(name).words or names.key_of(name) in ("id", *names.SEQUENCE_NAMES)
        if is_case or options.id_column is not None or not any(names.CLOSING_WORDS & s.words for s in others):
            return
    if later := [s.name for s in others if _comes_later(table.frame[s.name], s.words, row_times, options)]:
        reading.step_candidates = [*reading.time_columns, *later]
        reading.note(f"If each row is a case, step_columns={reading.step_candidates!r} reads its steps.")


def _comes_later(cells: pd.Series, words: set[str], row_times: np.ndarray, options: ReadingOptions) -> bool:
    rows = np.flatnonzero(~is_blank(cells) & np.isfinite(row_times))
    if len(rows) == len(row_times) and {"updated", "update", "modified", "edited"} & words:
        return False  # every record of a database has one
    rows, is_an_end = rows[:: 1 + len(rows) // _ROWS_TO_COMPARE], bool(names.CLOSING_WORDS & words)
    if not len(rows) or names.PLANNED_WORDS & words:
        return False
    try:
        times = parse_times(Column(str(cells.name), rows_of(cells, rows)), options, Reading()).values
    except InputError:
        return is_an_end
    waits = (times - row_times[rows])[np.isfinite(times)]
    if not len(waits) or (waits > -DAY).mean() < _NEARLY_ALL:  # a date alone lies before that day's times
        return False
    return is_an_end or bool((waits > 0).mean() > 0.5 and np.ptp(waits) > 3600)


def review_values(table: RawTable, options: ReadingOptions, reading: Reading) -> None:
    if reading.value_column is not None:
        _warn_of_currency_column(table, reading.value_column, reading)
    if options.value_column is not None or table.is_application_log:
        return
    unused = [sample for sample in unused_samples(table, reading) if not reading.has_warned_of(sample.name)]
    if not (found := [sample for sample in unused if _may_be_money(sample)]):
        return
    sums = [sample.name for sample in found if not {"price", "unitprice", "unit"} & sample.words]
    if reading.value_column is not None:
        reading.note(f"value_column can choose {listed([sample.name for sample in found], 5)} instead.")
    elif sums:
        reading.warn(
            f"The events have no values, but {listed(sums, 5)} may hold them. "
            f"Pass value_column={sums[0]!r} to use that, or value_column=False to confirm."
        )
    else:
        reading.note(f"{found[0].name!r} may be for one unit, so it is read only as value_column.")


def _may_be_money(sample: ColumnSample) -> bool:
    if sample.is_dated or sample.holds_epochs or names.names_an_identifier(sample.name) or not sample.mostly(r"\d"):
        return False
    is_named = bool(names.MONEY_WORDS & sample.words) and not names.NO_MONEY_WORDS & sample.words
    if sample.kind is CellKind.NUMBER:
        return is_named
    try:
        amounts = read_amounts(Column(sample.name, pd.Series(sample.cells, dtype="str")), None, signs_only=not is_named)
    except InputError:
        return is_named
    return bool(np.isfinite(amounts.numbers).mean() > 0.5) and (is_named or bool(amounts.currencies))


def _warn_of_currency_column(table: RawTable, value_column: str, reading: Reading) -> None:
    if names.CURRENCY_QUALIFIERS & {*names.words_of(value_column)}:  # "Amount (USD)" has been converted
        return
    for sample in table.samples:
        if names.CURRENCY_WORDS & sample.words and sample.cells and not sample.mostly(r"^[\d.,]{4,}$"):
            text = as_text(table.frame[sample.name]).unique()
            found = sorted({cell.upper() for cell in text.filter(~means_nothing(text)).to_pylist()})
            if len(found) > 1:
                reading.warn(
                    f"{sample.name!r} has several currencies, {listed(found, 5)}, and {value_column!r} is summed "
                    "across them. Convert the values to one currency, or pass value_column=False."
                )
                return
