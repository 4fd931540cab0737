"""Logs that programs write for people: syslog, log4j, web servers, git. A line with a time starts an event."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.formatting import counted
from surf_hf.reading.cells import check_size, join_text
from surf_hf.reading.formats.layout import Layout
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import CellKind

# Every pattern suits both `re` and Arrow's RE2.
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+|:\d{3})?(?: ?[AP]M\b)?"
_ZONE = r"(?:Z\b| ?[+-]\d\d:?\d\d\b|[+-]\d\d\b| (?:UTC|GMT|[CEW]ES?T|[EMP][SD]T|[JK]ST)\b)?"
_TIMES = (
    rf"\d{{1,4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d{{1,4}}(?:[T:_-]|,? +| - )(?:{_CLOCK}|\d\d?:\d\d(?: ?[AP]M\b)?){_ZONE}",
    rf"{_WEEKDAY}(?:{_MONTH} +\d\d?|\d\d? {_MONTH}),? \d{{4}},? (?:@ )?{_CLOCK}{_ZONE}",
    rf"{_WEEKDAY}{_MONTH} +\d\d? {_CLOCK}{_ZONE}(?: (?:19|20)\d\d\b{_ZONE})?",
    rf"\d{{8}}[T -]{_CLOCK}{_ZONE}",
    rf"(?:[01]\d[-/.]|\b[IWEF][01]\d)[0-3]\d +{_CLOCK}",  # Android and glog write no year
    r"\d\d[01]\d[0-3]\d [0-2]\d[0-5]\d[0-5]\d\b",
    r"1\d{9}\.\d+",
    _CLOCK,
)
_LEVELS = "TRACE|DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|ERR|SEVERE|CRIT|CRITICAL|ALERT|FATAL|PANIC|FINE|INF|WRN|DBG|LOG"
_FIELDS = {
    "access": r'^(?P<client>\S+) .*?\] "(?:(?P<method>[A-Z]+) (?P<path>\S*))?.*?" (?P<status>\d{3}|-)',
    "syslog": r"^(?:<\d+>)? +(?P<host>[\w.-]+) (?:\w+\.\w+ )?(?P<program>[^\s:\[]+)(?:\[\d+\])?:?",
    "syslog 5424": r"^<\d+>1 +(?P<host>\S+) (?P<program>\S+)",
    "level": rf'^.{{0,100}}?(?P<level>\b(?:{_LEVELS})\b|(?i:(?:level="?|[\[<:|] ?)(?:{_LEVELS}|information)\b))',
    "letter": r"^(?: *\d+ +\d+)? *(?P<level>[VDIWEF])[ /]",
}
_TYPE_FIELDS = ("method", "program", "level")
_LINES_TO_LOOK_AT = 1000
_MOST_WORDS_BEFORE = 6


def read_application_log(data: bytes, layout: Layout, reading: Reading) -> RawTable | None:
    """Returns the time, message and any known fields of each event, or None if the text is no such log."""
    if re.match(rb"commit [0-9a-f]{7}", data):
        return _read_git_log(data, reading)
    if layout.has_header:
        return None
    data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    first_lines = data[: 2**20].decode(errors="ignore").split("\n")[:_LINES_TO_LOOK_AT]
    head = [line[:400] for line in first_lines if line.strip()]
    if (start := _start_of_events(head)) is None:
        return None
    rests = [found["before"] + line[found.end() :] for line in head if (found := re.match(start, line))]
    kind = _kind_of_log(rests, head)
    has_words = np.mean([bool(re.search(r"[^\W\d]{2}", rest)) for rest in rests]) > 0.5
    if _is_table(layout, head, kind) or not (kind or has_words):
        return None

    lines = _lines_of(data)
    parts = pc.extract_regex(lines, start + "(?P<after>.*)")
    is_event = np.asarray(parts.is_valid())
    parts = parts.filter(is_event)
    time = pc.struct_field(parts, "time")
    rest = join_text(pc.struct_field(parts, "before"), pc.struct_field(parts, "after"))
    columns = {"time": pc.replace_substring_regex(time, r"^[IWEF](\d\d)(\d\d)", r"\1-\2")}
    if pc.all(pc.match_substring_regex(time, r"^[IWEF]\d")).as_py():
        columns["level"] = pc.utf8_slice_codeunits(time, 0, 1)
    elif kind is not None:
        fields = pc.extract_regex(rest, _FIELDS[kind])
        columns |= {field.name: pc.struct_field(fields, field.name).fill_null("") for field in fields.type}
        if "level" in columns:
            columns["level"] = pc.replace_substring_regex(columns["level"], r'(?i)^(?:level="?|\W+)', "")
    columns["message"] = pc.utf8_trim_whitespace(rest)
    _report_other_lines(lines, is_event, reading)
    return _table(columns, np.flatnonzero(is_event), reading)


def _is_table(layout: Layout, head: list[str], kind: str | None) -> bool:
    """Whether rows with no header are fields and nothing else."""
    if layout.dialect.gap is not None or layout.width == 1:
        has_time = layout.has_dates or {CellKind.NUMBER, CellKind.CLOCK} & layout.column_kinds == {CellKind.NUMBER}
        return layout.is_regular and kind is None and has_time
    has_milliseconds = np.mean([bool(re.search(r":\d\d,\d{3}[] ]", line)) for line in head]) > 0.5
    is_cut = layout.dialect.delimiter == "," and has_milliseconds
    is_whole = CellKind.DATETIME in layout.column_kinds or {CellKind.DATE, CellKind.CLOCK} <= layout.column_kinds
    return not is_cut and layout.is_regular and (is_whole or (kind is None and CellKind.NUMBER in layout.column_kinds))


def _start_of_events(head: list[str]) -> str | None:
    """Returns the pattern of an event's line up to its time: the commonest spelling, at the usual place."""
    places: Counter[tuple[str, int]] = Counter()
    for line in head:
        found = [(match.start(), time) for time in _TIMES if (match := re.search(rf"\b{time}", line))]
        if found and not line.startswith(("#", "\t", "  ")):
            position, time = min(found, key=lambda each: each[0])
            if time == _CLOCK and re.search(r"\w", line[:position]):  # after a date that is not understood, or in prose
                continue
            places[time, len(re.findall(r"\S\s", line[:position]))] += 1
    if not places:
        return None
    (time, words), count = places.most_common(1)[0]
    if words > _MOST_WORDS_BEFORE or count < min(2, len(head)) or (count < 0.05 * len(head) and words):
        return None
    # A file may change its spelling, and a thread's name may have a space in it.
    spellings = "|".join(dict.fromkeys(spelling for spelling, before in places if before == words))
    most = max(before for spelling, before in places if spelling == time and before <= words + 2) if words else 0
    return rf"^(?P<before> ?(?:\S+\s+){{0,{most}}}?\S*?)\b(?P<time>{spellings})"


def _kind_of_log(rests: list[str], head: list[str]) -> str | None:
    def share(pattern: str, lines: list[str]) -> float:
        return sum(bool(re.match(pattern, line)) for line in lines) / len(lines)

    # A host, then a program and a colon. The host must not be a level.
    is_syslog = share(r"(?:<\d+>)? +[\w.-]+ (?:\w+\.\w+ )?[^\s:\[]+(?:\[\d+\])?: ", rests) > 0.7
    is_syslog &= share(rf"(?i) +(?:{_LEVELS}|[VDIWEF]) ", rests) < 0.3
    if is_syslog:
        return "syslog"
    return next((kind for kind, pattern in _FIELDS.items() if kind != "syslog" and share(pattern, rests) > 0.7), None)


def _read_git_log(data: bytes, reading: Reading) -> RawTable | None:
    lines = _lines_of(data)
    dates, authors = (pc.extract_regex(lines, rf"^{label}: +(?P<text>.*)") for label in ("(?:Author)?Date", "Author"))
    numbers = np.flatnonzero(dates.is_valid())
    columns = {"time": pc.struct_field(dates.drop_null(), 0), "author": pc.struct_field(authors.drop_null(), 0)}
    return _table(columns, numbers, reading) if len(columns["author"]) == len(numbers) > 0 else None


def _lines_of(data: bytes) -> pa.Array:
    check_size(data.count(b"\n") - 1)
    return pc.split_pattern(pa.array([data], pa.large_binary()), b"\n").flatten().cast(pa.large_string())


def _report_other_lines(lines: pa.Array, is_event: np.ndarray, reading: Reading) -> None:
    others = np.flatnonzero(~is_event & np.asarray(pc.match_substring_regex(lines, r"\S")))
    if not len(others):
        return
    reading.note(f"{counted(len(others), 'line')} with no time of their own, as in a traceback, start no event.")
    timed = others[np.asarray(pc.match_substring_regex(lines.take(others), r"^(?:[^\s#].{0,40})?\d:\d\d:\d\d"))]
    if len(timed):
        reading.warn(
            f"{counted(len(timed), 'line')} with a time in another form or place, such as "
            f"{lines[timed[0]].as_py()[:60]!r} (line {timed[0] + 1}), are taken as part of the event before."
        )


def _table(columns: dict[str, pa.Array], numbers: np.ndarray, reading: Reading) -> RawTable:
    reading.format = "application log"
    reading.note(f"The fields are {listed(list(columns))}; type_column and id_column can name them.")
    type_name = next((name for name in _TYPE_FIELDS if name in columns), None)
    frame = pa.table(columns).to_pandas()
    return RawTable(frame, lambda row: f"line {numbers[row] + 1}", type_name=type_name, is_application_log=True)
