"""Works out how a text file is written: its encoding, its separator, its comments and its header."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from surf_hf.errors import InputError
from surf_hf.reading.formats.choices import SAMPLE_ROWS, Row, TableStart, find_start, names_the_time
from surf_hf.reading.options import WHITESPACE, ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading
from surf_hf.reading.times.stamps import CellKind, common_kind

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_ENCODING_SAMPLE_BYTES = 2**16
_COMMENT = re.compile(r"(?:#+|%+|//)(?:\s|$)|```")
_UNUSED = "\x1f"
# These two also leave AM, PM or an offset with its time of day.
_NO_ENDING = rb"(?![AP]M\b|[+-]\d\d:?[034][05]\b)"
_SAMPLE_BYTES = 2**20
_SAMPLE_LINES = 20 * SAMPLE_ROWS


def to_utf8(data: bytes, encoding: str | None, reading: Reading) -> bytes:
    """Returns the text as UTF-8 with plain line ends. An encoding that is not given or marked is guessed."""
    reading.encoding = encoding = encoding or _marked_encoding(data)
    if encoding is None and _is_binary(data[:1024]):
        raise InputError(f"{reading.source} is neither text nor a known format such as Parquet or xlsx.")
    if encoding in (None, "utf-8") and data.isascii():
        reading.encoding = "utf-8"
    else:
        data = _decode(data, encoding, reading).encode(errors="replace").removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def _is_binary(head: bytes) -> bool:
    """Text in a legacy code page is no UTF-8 either, but lacks the control codes that one random byte in 14 is."""
    if len(re.findall(rb"[\x00-\x08]", head)) > max(2, len(head) // 20):
        return True
    is_utf8 = "\ufffd" not in head.decode(errors="replace")[:-1]
    return not is_utf8 and len(re.findall(rb"[\x02-\x08\x0e-\x19\x7f]", head)) > len(head) // 100


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _decode(data: bytes, encoding: str | None, reading: Reading) -> str:
    reading.encoding = encoding or "utf-8"
    try:
        return data.decode(reading.encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(reading.encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        place = f"line {line.count(chr(10)) + 1}"
    problem = f"The text at {place} of {reading.source} is not valid {reading.encoding}"
    if encoding is not None:
        raise InputError(f"{problem}. Mend it, or pass the right encoding, such as encoding='cp1252'.")
    unusual = b"\n".join([row for row in data.splitlines() if not row.isascii()][:1000])[:_ENCODING_SAMPLE_BYTES]
    if _mostly_utf8(unusual):
        raise InputError(f"{problem}, though other text is. Mend it, or pass encoding='cp1252' to read on regardless.")
    for guess in _guesses(unusual):
        try:
            text = data.decode(guess)
        except UnicodeDecodeError:
            continue
        reading.encoding = guess
        example = re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", unusual.decode(guess, "ignore"))
        reading.warn(
            f"{problem}, so the encoding is guessed to be {guess}, which gives {example and example[0][:40]!r}. "
            "If that looks wrong, pass encoding, such as 'cp1250', 'cp1251', 'gbk', 'cp932' or 'cp949'."
        )
        return text
    raise InputError(f"{problem}. Pass its encoding, such as encoding='cp1252'.")


def _mostly_utf8(unusual: bytes) -> bool:
    """Whether UTF-8 accounts for most of the letters that are not ASCII, which does not happen by chance."""
    letters = re.sub(r"[\x00-\x7f]", "", unusual.decode(errors="replace"))
    return letters.count("\ufffd") < len(letters) / 2


def _guesses(unusual: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    runs = re.findall(rb"[\x80-\xff]+", unusual)
    # A few accents among plain letters are too little for statistics, and most often Western.
    if sum(map(len, runs)) < 1.5 * len(runs):
        return ["cp1252", "cp1250", "latin-1"]
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\x7b\x7d-\xff ]*", unusual))
    return [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)] + _CODE_PAGES


@dataclass(frozen=True)
class Dialect:
    """Blanks that match `gap` are rewritten as the `delimiter` before parsing."""

    delimiter: str
    gap: bytes | None = None
    spelling: str | None = None  # of a separator that is longer than one character

    @property
    def separator(self) -> str | None:
        return WHITESPACE if self.gap else None if self.delimiter == _UNUSED else self.spelling or self.delimiter

    def prepare(self, data: bytes) -> bytes:
        if self.gap is None:
            return data.replace(self.spelling.encode(), self.delimiter.encode()) if self.spelling else data
        data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
        if self is SPACED and b"  " not in data and b"\t" not in data:
            return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
        mark = self.delimiter.encode()
        return re.sub(self.gap, mark, data).replace(mark + b"\n", b"\n").replace(b"\n" + mark, b"\n").strip(mark)

    def records(self, data: bytes, first_line: int = 1) -> Iterator[tuple[int, Row]]:
        """Yields each record of prepared `data` with the line that it starts on. Empty lines are not records."""
        csv.field_size_limit(max(csv.field_size_limit(), 2**30))
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="ignore", newline="\n")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        for cells in reader:
            if cells:
                yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num

    def is_comment(self, row: Row, width: int | None = None) -> bool:
        """ "#1001" may be an id and "#" a column's name, so such a row is a comment only if it does not fit."""
        if self.gap is None and row[0] in ("#", "%") and len(row) > 1:
            return False
        return bool(_COMMENT.match(row[0])) or (row[0].startswith("#") and width is not None and len(row) != width)


SPACED = Dialect(" ", rb"[ \t]+")
ALIGNED = Dialect("\t", rb"[ \t]{2,}")
SPACED_BUT_STAMPS = Dialect("\t", rb"(?<!\d)[ \t]+|[ \t]+(?![ \t]|\d\d?:\d\d)")
WITH_ENDINGS = [Dialect("\t", rb"(?:%s)(?![ \t])%s" % (each.gap, _NO_ENDING)) for each in (SPACED, SPACED_BUT_STAMPS)]
ONE_COLUMN = Dialect(_UNUSED)
PUNCTUATED = [Dialect(delimiter) for delimiter in "\t;|,"]
RARE = {mark.encode(): Dialect(mark) for mark in "\x01^~"} | {b"::": Dialect("\x1e", spelling="::")}


@dataclass(frozen=True)
class Layout:
    """What one `dialect` makes of a file's first rows."""

    dialect: Dialect
    lines: list[int]  # on which each of `rows` starts
    rows: list[Row]
    start: TableStart
    width: int
    commented_header: Row | None = None

    @property
    def header(self) -> Row | None:
        return self.commented_header if self.start.header is None else self.rows[self.start.header]

    @property
    def is_named(self) -> bool:
        return self.start.names_the_time or self.commented_header is not None

    @property
    def body(self) -> list[Row]:
        return self.rows[self.start.first_data :]

    @property
    def is_regular(self) -> bool:
        return sum(len(row) == self.width for row in self.body) >= 0.95 * len(self.body)

    @property
    def has_header(self) -> bool:
        """Whether a row evidently names the columns, as the first line of a traceback does not."""
        header = self.header or []
        if any(re.search(r"\d:\d\d|\d-\d\d-\d|\d{9}", cell) for cell in header) and not self.is_named:
            return False
        if self.dialect.gap is not None or self.width == 1:
            is_near = self.start.first_data < 3
            return (self.is_named or self.is_regular) and 0 < len(header) <= self.width + 1 and is_near
        return len(header) > 1 and (self.is_named or len(header) == self.width)

    @cached_property
    def column_kinds(self) -> set[CellKind]:
        columns = ([row[n] for row in self.body[:10] if n < len(row)] for n in range(min(self.width, 50)))
        return set(map(common_kind, columns))

    @property
    def has_dates(self) -> bool:
        return bool({CellKind.DATE, CellKind.DATETIME} & self.column_kinds)

    @property
    def rank(self) -> tuple[int, ...]:
        """A key by which the better of two layouts is the greater."""
        is_punctuated, header_fits = self.dialect.gap is None, len(self.header or []) == self.width
        is_neat = is_punctuated and header_fits and self.has_header and self.is_regular and self.start.first_data < 3
        return (
            is_neat and (self.is_named or self.has_dates),
            self.is_named and header_fits,
            self.is_named and is_punctuated and len(self.header or []) > 1,
            is_neat,
            self.start.has_values,
            is_punctuated and self.has_dates,
            is_punctuated,
            sum(len(row) == self.width for row in self.rows),
        )


def find_layout(data: bytes, options: ReadingOptions) -> Layout:
    """Returns the best layout of the file's first lines, among all the separators that could apply."""
    head = data if len(data) <= _SAMPLE_BYTES else data[: data.find(b"\n", _SAMPLE_BYTES) + 1 or None]
    head = b"\n".join(head.split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES])  # rewriting blanks is slow
    separator = options.separator
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', head):  # Excel's own first line
        separator, head = separator or declared[1].decode(), b"\n" + head[declared.end() :]
    if separator is not None:
        dialects = [SPACED, ALIGNED, SPACED_BUT_STAMPS] if separator == WHITESPACE else [Dialect(separator)]
    else:
        first_line = head.partition(b"\n")[0]
        punctuated = [dialect for dialect in PUNCTUATED if dialect.delimiter.encode() in head]
        only = _lay_out(head, punctuated[0], options) if len(punctuated) == 1 else None
        if only is not None and only.width > 1 and all(only.rank[:3]):  # the usual file needs no contest
            return only
        single = _lay_out(head, ONE_COLUMN, options)
        if single is not None and _is_one_column(single, options):
            return single
        with_endings = WITH_ENDINGS if re.search(rb":\d\d[.\d]* (?:[AP]M|[+-]\d\d)", head) else []
        rare = [dialect for mark, dialect in RARE.items() if mark in first_line]
        dialects = [*punctuated, *rare, SPACED, ALIGNED, SPACED_BUT_STAMPS, *with_endings, ONE_COLUMN]
    layouts = [layout for dialect in dialects if (layout := _lay_out(head, dialect, options))]
    if not layouts:
        raise NoEventsError("There are no events: the file has only comments and empty rows.")
    split = [layout for layout in layouts if layout.width > 1]
    return max(split, key=lambda layout: layout.rank) if split else layouts[-1]


def _is_one_column(single: Layout, options: ReadingOptions) -> bool:
    """Whether whole lines are times, in which case their spaces and commas separate nothing."""
    cells = [row[0] for row in single.rows[single.start.first_data :]]
    kind = common_kind(cells)
    header = (single.header or [""])[0]
    if kind is CellKind.TEXT or re.search(r"[,;|\t]", header):
        return False
    if kind is CellKind.NUMBER and any(re.search("[, ]", cell) for cell in cells):
        has_one_name = bool(header) and (names_the_time([header], options) or " " not in header)
        return has_one_name or options.decimal == ","
    return len(options.time_keys) < 2 and not any(re.search(r"[;|\t]", cell) for cell in cells)


def _lay_out(head: bytes, dialect: Dialect, options: ReadingOptions) -> Layout | None:
    """Returns what this dialect makes of the lines, or None if they are all comments."""
    filled = ((line, row) for line, row in dialect.records(dialect.prepare(head)) if any(row))
    comments: list[tuple[int, Row]] = []
    records: list[tuple[int, Row]] = []
    for record in filled:
        (comments if dialect.is_comment(record[1]) else records).append(record)
        if len(records) == SAMPLE_ROWS:
            break
    if not records:
        return None
    unmarked = [row for _, row in records if not row[0].startswith("#")] or [row for _, row in records]
    width = Counter(len(row) for row in reversed(unmarked)).most_common(1)[0][0]
    fields = [row for _, row in records if row[0].lower() in ("#fields", "#fields:")][:1]
    records = [(line, row) for line, row in records if not _is_tight_comment(row, width, dialect, options)] or records
    lines, rows = [line for line, _ in records], [row for _, row in records]
    start = find_start(rows, options)
    commented_header = None
    if start.header is None:
        # NumPy and gnuplot put the header in the last comment, and web servers after "#Fields:".
        above = [row for line, row in reversed(comments) if line < lines[start.first_data]]
        for row in fields or above[:1]:
            bare = re.sub(r"(?i)^[#%/ ]+(?:fields:?)?", "", row[0])
            row = [bare, *row[1:]] if bare else row[1:]
            if len(row) == width and names_the_time(row, options):
                commented_header = row
    return Layout(dialect, lines, rows, start, width, commented_header)


def _is_tight_comment(row: Row, width: int, dialect: Dialect, options: ReadingOptions) -> bool:
    """Whether a row is a comment, even with no space after its mark, like "#exported today"."""
    if dialect.is_comment(row, width):
        return True
    return row[0].startswith("#") and width == 1 and not names_the_time(row, options)
