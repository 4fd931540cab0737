"""The steps that every source ends with: refuse or skip bad rows, then group and sort the events."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from surf_hf.errors import InputError
from surf_hf.limits import UNMARKED
from surf_hf.reading.labels import Numbering, number_types, renumber
from surf_hf.reading.log import blocks_of
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading, counted
from surf_hf.reading.table import Column, cell_text
from surf_hf.reading.times.parsing import ParsedTimes


def reject(bad: np.ndarray, fault: str, advice: str, options: Options, reading: Reading) -> None:
    """Stops at bad rows, or warns that they are left out. `fault` describes the first."""
    count = int(bad.sum())
    if not options.skip_bad_rows or bad.all():
        tally = f" {count:,} rows of {len(bad):,} have such a fault." if count > 1 else ""
        skipping = "" if bad.all() else f" To leave {'them' if count > 1 else 'it'} out, pass skip_bad_rows=True."
        raise InputError(f"{fault}{tally}{advice}{skipping}")
    reading.warnings.append(f"Left out {counted(count, 'bad row')}. {fault}")


def only(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return values if kept.all() else values[kept]


def readable_times(parsed: ParsedTimes, column: Column, options: Options, reading: Reading) -> np.ndarray:
    """Which events have a time."""
    bad = np.isnan(parsed.values)
    if bad.any():
        first = int(np.argmax(bad))
        if not cell_text(column.values.iloc[first]):
            fault, advice = f"The time in {column.name!r} is empty at {column.place(first)}.", ""
        elif parsed.skipped_by_clocks is not None and parsed.skipped_by_clocks[first]:
            fault = f"The time {column.quote(first)} does not exist in {options.timezone}, as the clocks went forward."
            advice = " Check timezone."
        else:
            expected = "a number or a date" if bad.all() else f"like the others, which are {parsed.description}"
            fault = f"The time {column.quote(first)} in {column.name!r} is not {expected}."
            advice = (
                " Check time_column and dayfirst, give the pattern as time_format (like '%d/%m/%Y %H:%M'), "
                "or give timezone if the times end in its abbreviation."
                if bad.mean() > 0.2 and bad.sum() > 1
                else ""
            )
        reject(bad, fault, advice, options, reading)
    return ~bad


def arrange(
    times: np.ndarray, owners: np.ndarray, sequences: int, types: Numbering | None, kept: np.ndarray, reading: Reading
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Offsets, times, type codes and labels. `times` and `owners` are those of the `kept` rows."""
    if types is None:
        codes, labels = np.zeros(len(times), np.int32), [UNMARKED]
    else:
        codes, labels = number_types(types, kept, reading)
        codes = only(codes, kept)
    if sequences > 1:
        order, offsets = _grouping(owners, sequences)
        with ThreadPoolExecutor(2) as workers:
            times, codes = workers.map(np.take, (times, codes), (order, order))
    else:  # copied, as these may be the caller's own arrays
        times, codes, offsets = times.copy(), codes.copy(), np.array([0, len(times)], np.int64)
    if falls := _count_steps(times[1:] < times[:-1], offsets):
        # In a log that runs backwards, tied events do too.
        newest_first = falls > 1 and not _count_steps(times[1:] > times[:-1], offsets)
        reading.notes.append("The events came newest first." if newest_first else "The events were sorted by time.")
        times, codes = (_reverse_each if newest_first else _sort_each)(times, codes, offsets)
    return offsets, times, *renumber(codes, labels)


def _grouping(owners: np.ndarray, sequences: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable argsort, and the offsets. Sorting keys that carry their row number is several times faster."""
    keys = np.left_shift(owners, 32, dtype=np.int64)
    keys |= np.arange(len(owners), dtype=np.int32)
    keys.sort()
    offsets = np.searchsorted(keys, np.arange(sequences + 1, dtype=np.int64) << 32)
    keys &= 0xFFFFFFFF
    return keys, offsets.astype(np.int64)


def _count_steps(steps: np.ndarray, offsets: np.ndarray) -> int:
    """How many of `steps`, one for each pair of neighbours, are true within a sequence."""
    steps[offsets[(offsets > 0) & (offsets <= len(steps))] - 1] = False
    return int(np.count_nonzero(steps))


def _reverse_each(times: np.ndarray, codes: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets)) - np.arange(len(times))
    return times[order], codes[order]


def _sort_each(times: np.ndarray, codes: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorts in place."""
    for first, last in blocks_of(offsets):
        events = slice(offsets[first], offsets[last])
        order = _order_within(times[events], offsets[first : last + 1] - offsets[first])
        times[events], codes[events] = times[events][order], codes[events][order]
    return times, codes


def _order_within(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Laying the sequences side by side on one line lets a single quick sort order them all."""
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    order = np.argsort(4 * owners + times / np.abs(times).max(initial=1), kind="stable")
    if _count_steps(np.diff(times[order]) < 0, offsets):  # some times were too close to be told apart there
        return np.lexsort((times, owners))
    return order
