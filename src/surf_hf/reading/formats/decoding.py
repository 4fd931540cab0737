"""Brings any text file to UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from surf_hf.errors import InputError
from surf_hf.reading.report import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE_BYTES = 2**16


def to_utf8(data: bytes, encoding: str | None, reading: Reading) -> bytes:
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
    unusual = b"\n".join([row for row in data.splitlines() if not row.isascii()][:1000])[:_SAMPLE_BYTES]
    if _mostly_utf8(unusual):
        raise InputError(f"{problem}, though other text is. Mend it, or pass encoding='cp1252' to read on regardless.")
    for guess in _guesses(unusual):
        try:
            text = data.decode(guess)
        except UnicodeDecodeError:
            continue
        reading.encoding = guess
        example = re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", unusual.decode(guess, "ignore"))
        reading.warnings.append(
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
