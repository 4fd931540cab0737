"""Numbers and money as people write them, and whether a column holds them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.reading.cells import (
    SAMPLE_SIZE,
    Column,
    as_text,
    cast_text,
    distinct_text,
    fully_match,
    join_text,
    numbers_among,
)
from surf_hf.reading.times.stamps import decimal_mark, parse_numbers

_MISSING = r"(?i)|-+|\?|\.|na|n/a|#n/a|nan|null|none|nil|\\N|<na>"
_EARLIEST_CELLS = 20  # few, so that they lie before any `now` that is worth asking about
_MOST_STRAY_SHARE = 0.2
GROUP_OR_FRACTION = r"[1-9]\d{0,2}[.,]\d{3}"
_PARTS = r"(?s)^(?P<before>\D*)(?P<digits>\d(?:.*\d)?)?(?P<after>\D*)$"
_MORE_CURRENCIES = (
    "R",
    "S/",
    "元",
    "円",
    "원",
    "د.إ",
    "ر.س",
    "Dollars",
    "Euros",
)  # common ones that price-parser lacks
# Where these currencies are at home, a comma always groups thousands.
_WRITTEN_WITH_POINTS = {"$", "US$", "USD", "Dollars", "£", "GBP", "¥", "JPY", "円", "元", "CNY", "₩", "원", "KRW", "₹"}
_WRITTEN_WITH_POINTS |= {"INR", "Rs", "CHF", "AUD", "CAD", "NZD", "HKD", "SGD", "TWD", "MXN", "PHP", "฿", "THB", "ILS"}
_LONGEST_AFFIXES = 16


@dataclass(frozen=True)
class Amounts:
    numbers: np.ndarray  # NaN where missing or unreadable
    unreadable: np.ndarray  # the cells that are neither a finite number nor missing
    currencies: list[str] = field(default_factory=list)
    warning: str | None = None  # that the decimal mark is a guess
    decimal: str | None = None  # the mark, if any cell was text with one

    def are_numbers(self, times: np.ndarray, kept: np.ndarray) -> bool:
        """Whether text is the exception. The earliest rows suffice, so that neither order nor later text has a say."""
        filled = kept & (self.unreadable | ~np.isnan(self.numbers))
        is_stray = self.unreadable[filled]
        if not len(is_stray) or _are_few(is_stray):
            return bool(len(is_stray))
        times, last = times[filled], min(_EARLIEST_CELLS, len(is_stray)) - 1
        return _are_few(is_stray[times <= np.partition(times, last)[last]])


def _are_few(is_stray: np.ndarray) -> bool:
    strays = np.count_nonzero(is_stray)
    return bool(strays <= max(1, _MOST_STRAY_SHARE * len(is_stray)) and 2 * strays < len(is_stray))


def read_amounts(
    column: Column, decimal: str | None, signs_only: bool = False, whole: bool = False, separator: str | None = None
) -> Amounts:
    """Reads numbers, which may stand among currency signs and accountants' marks: "$ (4.00)", "1.200 €", "1200,-".

    A cell that is a number already is taken as it is. With `signs_only`, letters name no currency, so that "R1" stays
    text. With `whole`, fractions are unlikely, unless their mark is the one that goes with the file's `separator`.
    """
    given, rest = numbers_among(column.values.infer_objects() if column.values.dtype == object else column.values)
    if column.values.dtype.kind in "iuf":
        amounts = Amounts(given, np.isinf(given))
    elif (plain := _plain_numbers(rest, decimal)) is not None:
        amounts = Amounts(plain, np.isinf(plain), decimal="." if (np.modf(plain[:10_000])[0] > 0).any() else None)
    else:
        amounts = _read_money(column, as_text(rest), decimal, signs_only, whole, separator)
        numbers = np.where(np.isnan(given), amounts.numbers, given)
        amounts = replace(amounts, numbers=numbers, unreadable=amounts.unreadable | np.isinf(numbers))
    if amounts.unreadable.any():
        return replace(amounts, numbers=np.where(amounts.unreadable, np.nan, amounts.numbers))
    return amounts


def _plain_numbers(cells: pd.Series, decimal: str | None) -> np.ndarray | None:
    """Returns the numbers quickly if all cells are digits whose points are evidently decimal, or else None."""
    if decimal == "," or (numbers := cast_text(cells, pa.float64())) is None:
        return None
    if decimal is None:
        for part in (cells.iloc[:SAMPLE_SIZE], cells):
            dotted = (text := as_text(part)).filter(pc.match_substring(text, "."))
            if not fully_match(dotted, f"-?{GROUP_OR_FRACTION}").all():
                return numbers
        return None if len(dotted) else numbers
    return numbers


@dataclass(frozen=True)
class _Affixes:
    """What stands around a cell's digits. `opening` and `closing` are parts of the number."""

    sign: float = np.nan
    currency: str = ""
    opening: str = ""
    closing: str = ""
    currency_leads: bool = False


def _read_money(
    column: Column, text: pa.Array, decimal: str | None, signs_only: bool, whole: bool, separator: str | None
) -> Amounts:
    if not pc.all(pc.string_is_ascii(text)).as_py():  # for full-width digits
        text = pc.utf8_normalize(text, "NFKC")
    parts = pc.extract_regex(text, _PARTS)
    before, digits, after = (pc.struct_field(parts, place).fill_null("") for place in range(3))
    blank, slot = pa.scalar("", text.type), pc.if_else(pc.equal(digits, ""), "", "0").cast(text.type)
    codes, shapes = distinct_text(join_text(before, slot, after))
    affixes = [_affixes_of(shape, signs_only) for shape in shapes.to_pylist()]
    signs = np.array([each.sign for each in affixes])[codes]
    opening = pa.array([each.opening for each in affixes], text.type).take(codes)
    closing = pa.array([each.closing for each in affixes], text.type).take(codes)
    bare = pc.if_else(np.isnan(signs), blank, join_text(opening, digits, closing))

    priced, warning = [each for each in affixes if each.currency], None
    if decimal is None:
        decimal, warning = _settle_mark(column, bare, priced, whole, separator)
    if decimal is None and fully_match(bare, ".*[.,].*").any():
        decimal = decimal_mark(column, bare)
    numbers = signs * parse_numbers(column, decimal, bare)
    used = np.unique(codes[np.isfinite(numbers)])
    currencies = sorted({affixes[code].currency for code in used} - {""})
    return Amounts(numbers, np.isnan(numbers) & ~fully_match(text, _MISSING), currencies, warning, decimal)


def _affixes_of(shape: str, signs_only: bool) -> _Affixes:
    """Reads the sign and currency of `shape`, which is a cell with one 0 in place of its digits."""
    shape = re.sub(r"[\u2012-\u2014\u2212]", "-", unicodedata.normalize("NFC", shape))
    before, has_digits, after = re.sub(r"[\s\u200e\u200f]", "", shape).partition("0")
    if len(before + after) > _LONGEST_AFFIXES:
        return _Affixes()
    if not has_digits:  # "$ -" is how a spreadsheet's accounting format shows 0
        currency = _currency(before.strip("-"), signs_only) if "-" in before else None
        return _Affixes(1, currency, "0") if currency else _Affixes()
    opening = closing = ""
    if point := re.search(r"(?<![^\W\d])[.,]$", before):  # as in "$.50", but not "Rs.50"
        before, opening = before[:-1], point[0]
    if whole := re.match(r"[.,:]-+|[.,]", after):  # "1200,-" has no cents
        after, closing = after[whole.end() :], whole[0][0].replace(":", "")
    marks = re.sub(r"[^-+()]", "", before + "0" + after)
    words = [word for side in (before, after) for word in re.split(r"[-+()]", side) if word]
    currencies = [_currency(word, signs_only) for word in words]
    if marks not in ("", "+", "-", "()") or len(words) > 2 or not all(currencies):
        return _Affixes()
    currency = max(filter(None, currencies), key=len, default="")  # "$5 USD" is in USD
    return _Affixes(-1 if marks in ("-", "()") else 1, currency, opening, closing, bool(before.strip("-+(")))


@lru_cache(maxsize=4096)
def _currency(word: str, signs_only: bool) -> str | None:
    """Returns the usual spelling of the currency that the whole word names, or None."""
    if word and unicodedata.category(word[-1]) == "Sc" and re.fullmatch(r"[A-Z]{0,3}", word[:-1]):
        return word
    if signs_only or not word:
        return None
    from price_parser import Price

    for spelling in (word.upper(), word.capitalize(), word, word.lower()):
        known = spelling if spelling in _MORE_CURRENCIES else Price.fromstring("1", currency_hint=spelling).currency
        if known and known.rstrip(".") == spelling.rstrip(".") and (len(word) > 1 or spelling == word):
            return known.rstrip(".")
    return None


def _settle_mark(
    column: Column, bare: pa.Array, priced: list[_Affixes], whole: bool, separator: str | None
) -> tuple[str | None, str | None]:
    """Returns the decimal mark if every mark is as unclear as that of "1.200", and a warning if it is a guess."""
    unclear = fully_match(bare, GROUP_OR_FRACTION)
    if not unclear.any() or (fully_match(bare, r"[\d.,' ]*[.,][\d.,' ]*") & ~unclear).any():
        return None, None
    marks = [mark for mark in ".," if pc.any(pc.match_substring(bare.filter(unclear), mark)).as_py()]
    if len(marks) > 1:
        return None, None
    mark, other = marks[0], ",."[".,".index(marks[0])]
    if mark == "," and priced and all(each.currency in _WRITTEN_WITH_POINTS for each in priced):
        return ".", None
    is_round = fully_match(bare.filter(unclear), ".*0")
    has_short, has_long = (fully_match(bare, pattern).any() for pattern in (r"[1-9]\d{0,2}", r"\d{4,}"))
    # Whatever writes the fraction of 1.200 in full would write 950.000 too, and whatever groups would group 1200.
    if has_long:
        return mark, None
    if has_short and is_round.any():
        return other, None
    groups = whole and (has_short or not fully_match(bare.filter(unclear), ".*000").all())
    if not priced and not groups:
        return None, None
    usual = "." if groups or priced[0].currency_leads else ","
    decimal = other if groups or has_short or is_round.all() else usual
    if groups and not has_short and (separator, mark) in ((",", "."), (";", ",")):  # kilograms, to the gram
        decimal = mark
    if decimal == usual == other == ".":  # as in "$1,200"
        return decimal, None
    reading = "decimals" if decimal == mark else "thousands"
    return decimal, (
        f"The {mark!r} in {column.example(unclear)} of {column.name!r} is read as marking {reading}. "
        f"Pass decimal={decimal!r} to confirm, or decimal={',.'['.,'.index(decimal)]!r} if it does not."
    )
