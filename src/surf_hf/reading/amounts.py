"""Numbers and money as people write them, and whether a column holds them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.cells import SAMPLE_SIZE, Column, as_text, cast_text, distinct_text, fully_match, join_text

_MISSING = r"(?i)|-+|\?|\.|na|n/a|#n/a|nan|null|none|nil|\\N|<na>"
_EARLIEST_CELLS = 20  # few, so that they lie before any `now` that is worth asking about
_MOST_STRAY_SHARE = 0.2
_GROUP_OR_FRACTION = r"[1-9]\d{0,2}[.,]\d{3}"
_PARTS = r"(?s)^(?P<before>\D*)(?P<digits>\d(?:.*\d)?)?(?P<after>\D*)$"
_MORE_CURRENCIES = ("R", "S/", "元", "円", "원", "د.إ", "ر.س", "Dollars", "Euros")  # which price-parser lacks
# Where these currencies are at home, a comma always groups thousands.
_WRITTEN_WITH_POINTS = {"$", "US$", "USD", "Dollars", "£", "GBP", "¥", "JPY", "円", "元", "CNY", "₩", "원", "KRW", "₹"}
_WRITTEN_WITH_POINTS |= {"INR", "Rs", "CHF", "AUD", "CAD", "NZD", "HKD", "SGD", "TWD", "MXN", "PHP", "฿", "THB", "ILS"}
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST_AFFIXES = 16


def _pattern(decimal: str, thousands: str) -> str:
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+{lakhs})"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


NUMBER_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark


def parse_numbers(column: Column, decimal: str | None) -> tuple[np.ndarray, str | None]:
    """Returns bare numbers, with NaN for other cells, and the column's one decimal mark if that had to be known."""
    if decimal != "," and (plain := cast_text(column.values, pa.float64())) is not None:
        return plain, None
    given, rest = _numbers_among(column.values)
    text = pc.utf8_normalize(as_text(rest), "NFKC")
    decimal = decimal or _commoner_mark(column, text)
    return np.where(np.isnan(given), _to_numbers(text, decimal), given), decimal


def _numbers_among(values: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Returns the cells that are numbers already, NaN elsewhere, and the column with those cells made blank."""
    if isinstance(values.dtype, pd.StringDtype):
        return np.broadcast_to(np.nan, len(values)), values
    cells = values.to_numpy(object)
    is_number = np.array([isinstance(cell, Real | Decimal) and not isinstance(cell, bool) for cell in cells], bool)
    numbers = np.full(len(cells), np.nan)
    numbers[is_number] = [float(str(cell) if isinstance(cell, int) else cell) for cell in cells[is_number]]
    return numbers, pd.Series(np.where(is_number, None, cells), values.index, object)


def _commoner_mark(column: Column, digits: pa.Array) -> str:
    """Returns the mark under which most cells are numbers. A comma that could be either is an error."""
    point, comma = (fully_match(digits, NUMBER_PATTERNS[mark]) for mark in ".,")
    if point.sum() == comma.sum() and (unclear := point & comma & fully_match(digits, ".*,.*")).any():
        raise InputError(
            f"In {column.name!r}, the comma in {column.example(unclear)} may mark decimals or thousands. "
            "Pass decimal=',' or decimal='.'."
        )
    return "," if comma.sum() > point.sum() else "."


def _to_numbers(digits: pa.Array, decimal: str) -> np.ndarray:
    fits = fully_match(digits, NUMBER_PATTERNS[decimal])
    bare = pc.replace_substring_regex(digits.filter(fits), rf"[^\deE{decimal}+-]", "")
    numbers = np.full(len(digits), np.nan)
    numbers[fits] = pc.cast(pc.replace_substring(bare, ",", "."), pa.float64()).to_numpy()
    return numbers


@dataclass(frozen=True)
class Amounts:
    numbers: np.ndarray  # NaN where missing or unreadable
    unreadable: np.ndarray  # the cells that are neither a finite number nor missing
    currencies: Sequence[str] = ()
    warnings: Sequence[str] = ()  # that the decimal mark is a guess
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
    column: Column, decimal: str | None, signs_only: bool = False, whole: bool = False, likely_mark: str | None = None
) -> Amounts:
    """Reads numbers, which may stand among currency signs and accountants' marks: "$ (4.00)", "1.200 €", "1200,-".

    Args:
        decimal: The decimal mark, if it is known. A cell that is a number already is taken as it is.
        signs_only: Letters name no currency, so that "R1" stays text.
        whole: Fractions are unlikely, as they are in counts.
        likely_mark: What the rest of the file suggests. It is used only if the cells leave the mark open.
    """
    values = column.values.infer_objects() if column.values.dtype == object else column.values
    if values.dtype.kind in "iuf":
        amounts = Amounts(values.to_numpy(np.float64, na_value=np.nan), np.zeros(len(values), bool))
    else:
        given, rest = _numbers_among(values)
        amounts = _plain_numbers(rest, decimal) or _money(column, rest, decimal, signs_only, whole, likely_mark)
        amounts = replace(amounts, numbers=np.where(np.isnan(given), amounts.numbers, given))
    if (unreadable := amounts.unreadable | np.isinf(amounts.numbers)).any():
        return replace(amounts, numbers=np.where(unreadable, np.nan, amounts.numbers), unreadable=unreadable)
    return amounts


def _plain_numbers(cells: pd.Series, decimal: str | None) -> Amounts | None:
    """Reads quickly a column of digits whose points are evidently decimal, or returns None."""
    if decimal == "," or (numbers := cast_text(cells, pa.float64())) is None:
        return None

    def are_unclear(part: pd.Series) -> bool:
        dotted = (text := as_text(part)).filter(pc.match_substring(text, "."))
        return bool(fully_match(dotted, f"-?{_GROUP_OR_FRACTION}").all() and (len(dotted) or len(part) < len(cells)))

    if decimal is None and are_unclear(cells.iloc[:SAMPLE_SIZE]) and are_unclear(cells):
        return None
    return Amounts(numbers, np.isinf(numbers), decimal="." if (np.modf(numbers[:10_000])[0] > 0).any() else None)


@dataclass(frozen=True)
class _Affixes:
    """What stands around a cell's digits. `opening` and `closing` are parts of the number."""

    sign: float = np.nan
    currency: str = ""
    opening: str = ""
    closing: str = ""
    currency_leads: bool = False


def _money(
    column: Column, cells: pd.Series, decimal: str | None, signs_only: bool, whole: bool, likely_mark: str | None
) -> Amounts:
    text = as_text(cells)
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

    priced = [each for each in affixes if each.currency]
    decimal, warning = (decimal, None) if decimal else _settle_mark(column, bare, priced, whole, likely_mark)
    if decimal is None and fully_match(bare, ".*[.,].*").any():
        decimal = _commoner_mark(column, bare)
    numbers = signs * _to_numbers(bare, decimal or ".")
    used = np.unique(codes[np.isfinite(numbers)])
    currencies = sorted({affixes[code].currency for code in used} - {""})
    unreadable = np.isnan(numbers) & ~fully_match(text, _MISSING)
    return Amounts(numbers, unreadable, currencies, [warning] if warning else [], decimal)


def _affixes_of(shape: str, signs_only: bool) -> _Affixes:
    """Reads the sign and currency of `shape`, which is a cell with one 0 in place of its digits."""
    shape = re.sub(r"[\u2012-\u2014\u2212]", "-", unicodedata.normalize("NFC", shape))
    before, has_digits, after = re.sub(r"[\s\u200e\u200f]", "", shape).partition("0")
    if len(before + after) > _LONGEST_AFFIXES:
        return _Affixes()
    if not has_digits:  # "$ -" is how a spreadsheet's accounting format shows 0
        currency = currency_of(before.strip("-"), signs_only) if "-" in before else None
        return _Affixes(1, currency, "0") if currency else _Affixes()
    opening = closing = ""
    if point := re.search(r"(?<![^\W\d])[.,]$", before):  # as in "$.50", but not "Rs.50"
        before, opening = before[:-1], point[0]
    if whole := re.match(r"[.,:]-+|[.,]", after):  # "1200,-" has no cents
        after, closing = after[whole.end() :], whole[0][0].replace(":", "")
    marks = re.sub(r"[^-+()]", "", before + "0" + after)
    words = [word for side in (before, after) for word in re.split(r"[-+()]", side) if word]
    currencies = [currency_of(word, signs_only) for word in words]
    if marks not in ("", "+", "-", "()") or len(words) > 2 or not all(currencies):
        return _Affixes()
    currency = max(filter(None, currencies), key=len, default="")  # "$5 USD" is in USD
    return _Affixes(-1 if marks in ("-", "()") else 1, currency, opening, closing, bool(before.strip("-+(")))


@lru_cache(maxsize=4096)
def currency_of(word: str, signs_only: bool) -> str | None:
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
    column: Column, bare: pa.Array, priced: list[_Affixes], whole: bool, likely_mark: str | None
) -> tuple[str | None, str | None]:
    """Returns the decimal mark if every mark is as unclear as that of "1.200", and a warning if it is a guess."""
    unclear = fully_match(bare, _GROUP_OR_FRACTION)
    marks = [mark for mark in ".," if pc.any(pc.match_substring(bare.filter(unclear), mark)).as_py()]
    if len(marks) != 1 or (fully_match(bare, r"[\d.,' ]*[.,][\d.,' ]*") & ~unclear).any():
        return None, None
    mark, other = marks[0], _OTHER_MARK[marks[0]]
    if mark == "," and priced and all(each.currency in _WRITTEN_WITH_POINTS for each in priced):
        return ".", None
    is_round = fully_match(bare.filter(unclear), ".*0")
    has_short, has_long = (fully_match(bare, pattern).any() for pattern in (r"[1-9]\d{0,2}", r"\d{4,}"))
    # Whatever writes the fraction of 1.200 in full would write 950.000 too, and whatever groups would group 1200.
    if has_long:
        return mark, None
    if has_short and is_round.any():
        return other, None
    if likely_mark and not whole:
        return likely_mark, None
    if whole and (has_short or not fully_match(bare.filter(unclear), ".*000").all()):
        usual, decimal = ".", mark if mark == likely_mark and not has_short else other  # kilograms, to the gram
    elif priced:
        usual = "." if priced[0].currency_leads else ","
        decimal = other if has_short or is_round.all() else usual
    elif mark == "." and fully_match(bare, r"[1-9]\d\d").any():  # 950 beside 2.683
        usual = decimal = "."
    else:
        return None, None
    if decimal == usual == other == ".":  # as in "$1,200"
        return decimal, None
    return decimal, (
        f"The {mark!r} in {column.example(unclear)} of {column.name!r} is read as marking "
        f"{'decimals' if decimal == mark else 'thousands'}. "
        f"Pass decimal={decimal!r} to confirm, or decimal={_OTHER_MARK[decimal]!r} if it does not."
    )
