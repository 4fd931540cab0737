"""The steps that every source ends with: refuse or skip bad rows, then group and sort the events."""

from __future__ import annotations

import numpy as np

from surf_hf.data.reading.labels import number_types, renumber
from surf_hf.data.reading.options import Options
from surf_hf.data.reading.report import Reading, counted
from surf_hf.data.reading.table import Column, cell_text
from surf_hf.data.reading.times.parsing import ParsedTimes
from surf_hf.errors import InputError
from surf_hf.limits import UNMARKED


def reject(bad: np.ndarray, fault: str, advice: str, options: Options, reading: Reading) -> None:
    """Stops at bad rows, or warns that they are left out. `fault` describes the first."""
    count = int(bad.sum())
    if not options.skip_bad_rows or bad.all():
        tally = f" {count:,} rows of {len(bad):,} have such a fault." if count > 1 else ""
        skipping = "" if bad.all() else f" To leave {'them' if count > 1 else 'it'} out, pass skip_bad_rows=True."
        raise InputError(f"{fault}{tally}{advice}{skipping}")
    reading.warnings.append(f"Left out {counted(count, 'bad row')}. {fault}")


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
    times: np.ndarray, owners: np.ndarray, sequences: int, types: Column | None, kept: np.ndarray, reading: Reading
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Offsets, times, type codes and labels. `times` and `owners` are those of the `kept` rows."""
    if types is None:
        codes, labels = np.zeros(len(times), np.int32), [UNMARKED]
    else:
        codes, labels = number_types(types, kept, reading)
    order = _stable_order(owners, sequences)
    steps = np.diff(times[order])[np.diff(owners[order]) == 0]
    if (steps < 0).any():
        # In a log that runs backwards, tied events do too.
        newest_first = not (steps > 0).any() and (steps < 0).sum() > 1
        reading.notes.append("The events came newest first." if newest_first else "The events were sorted by time.")
        rows = np.arange(len(times))[:: -1 if newest_first else 1]
        rows = rows[np.argsort(times[rows], kind="stable")]
        order = rows[_stable_order(owners[rows], sequences)]
    offsets = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=sequences))]).astype(np.int64)
    return offsets, times[order], *renumber(codes[order], labels)


def _stable_order(owners: np.ndarray, sequences: int) -> np.ndarray:
    # NumPy sorts 16-bit integers in linear time, so larger ones are sorted a half at a time.
    order = np.argsort(owners.astype(np.uint16), kind="stable")
    if sequences > 2**16:
        order = order[np.argsort((owners[order] >> 16).astype(np.uint16), kind="stable")]
    return order
