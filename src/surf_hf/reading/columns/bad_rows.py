"""Stops at rows that cannot be read, or leaves them out with a warning."""

from __future__ import annotations

import numpy as np

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.cells import Column, cell_text
from surf_hf.reading.columns.time_zones import ParsedTimes
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading


def refuse_or_skip(bad: np.ndarray, fault: str, advice: str, options: ReadingOptions, reading: Reading) -> None:
    """Stops at bad rows, or warns that they are left out. `fault` describes the first."""
    count = int(bad.sum())
    if not options.skip_bad_rows or bad.all():
        tally = f" {count:,} rows of {len(bad):,} have such a fault." if count > 1 else ""
        skipping = "" if bad.all() else f" To leave {'them' if count > 1 else 'it'} out, pass skip_bad_rows=True."
        raise InputError(f"{fault}{tally}{advice}{skipping}")
    reading.warnings.append(f"Left out {counted(count, 'bad row')}. {fault}")


def readable_times(parsed: ParsedTimes, column: Column, options: ReadingOptions, reading: Reading) -> np.ndarray:
    """Which events have a time."""
    bad = np.isnan(parsed.values)
    kept = ~bad
    if (placeholders := parsed.placeholders) is not None:
        example = column.quote(int(np.argmax(placeholders)))
        bad, kept = bad & ~placeholders, kept & ~placeholders
        if not kept.any():
            raise InputError(f"{column.name!r} holds no real dates, only placeholders such as {example}.")
        reading.warnings.append(
            f"Left out {counted(int(placeholders.sum()), 'row')} whose time only stands for no date, such as {example}."
        )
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
                "give year if the dates have none, or give timezone if the times end in its abbreviation."
                if bad.mean() > 0.2 and bad.sum() > 1
                else ""
            )
        refuse_or_skip(bad, fault, advice, options, reading)
    return kept
