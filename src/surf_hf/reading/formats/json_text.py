"""JSON and JSON Lines."""

from __future__ import annotations

import json
import re
from typing import Any

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.formats.items import from_items
from surf_hf.reading.formats.objects import from_object
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable

_BETWEEN_VALUES = re.compile(r"(?:[\s,\x1e\ufeff]+|(?:#|//|```).*)*")


def read_json(data: bytes, options: ReadingOptions, reading: Reading) -> RawTable:
    values, lines = _values_of(data.decode(), options, reading)
    is_one_record = len(values) == 1 and isinstance(values[0], dict) and not _has_containers(values[0])
    if len(values) == 1 and isinstance(values[0], list | dict) and not is_one_record:
        reading.format = "JSON"
        return from_object(values[0], options, reading)
    reading.format = "JSON Lines"
    return from_items(values, options, lambda number: f"line {lines[number]}")


def _has_containers(record: dict[str, Any]) -> bool:
    return any(isinstance(value, list | dict) for value in record.values())


def _values_of(text: str, options: ReadingOptions, reading: Reading) -> tuple[list[Any], list[int]]:
    """The values that follow one another in `text`, and the line on which each starts."""
    decoder = json.JSONDecoder(strict=False)
    values: list[Any] = []
    lines, bad_lines = [], []
    line, counted_to, position = 1, 0, 0
    while (position := _skip_between(text, position)) < len(text):
        line, counted_to = line + text.count("\n", counted_to, position), position
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            is_json_lines = bool(values) or re.compile(r"\{.*\n\{").match(text, position)
            if not (is_json_lines and options.skip_bad_rows):
                where = f"line {line}" if is_json_lines else f"line {error.lineno}, column {error.colno}"
                advice = " To leave such lines out, pass skip_bad_rows=True." if is_json_lines else ""
                raise InputError(f"{reading.source} is not valid JSON at {where}: {error.msg}.{advice}") from None
            bad_lines.append(line)
            position = text.find("\n", position) + 1 or len(text)
        except (RecursionError, ValueError):
            raise InputError(f"The JSON at line {line} is nested too deeply, or has too long a number.") from None
        else:
            values.append(value)
            lines.append(line)
    if bad_lines:
        reading.warnings.append(
            f"Left out {counted(len(bad_lines), 'line')} of bad JSON, first at line {bad_lines[0]}."
        )
    return values, lines


def _skip_between(text: str, position: int) -> int:
    found = _BETWEEN_VALUES.match(text, position)
    return found.end() if found else position
