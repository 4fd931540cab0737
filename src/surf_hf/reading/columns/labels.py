"""Chooses the id and type columns, and numbers their labels in order of first appearance."""

from __future__ import annotations

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.limits import MAX_TYPES
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text, distinct_text, filled_cells, fully_match
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading
from surf_hf.reading.table import FILE_COLUMN, RawTable, free_columns, named_column, refuse_or_skip

BLANK_TYPE = "(blank)"
# What databases and programs write for a missing value, and what may be that or a real id.
_MISSING = ("", "null", "(null)", "<null>", "[null]", "nan", "n/a", "#n/a", "<na>", "\\n", "undefined", "<nil>", "nat")
_NAMES_TOO = ("Nan", "Nat", "nat")
_MAYBE_MISSING = (
    *("na", "none", "nil", "-", "--", "?", "-1", "unknown", "(unknown)", "(none)", "(not set)", "(blank)"),
    *("anonymous", "guest", "missing", "00000000-0000-0000-0000-000000000000"),
)
_FEWEST_TO_STAND_OUT = 5  # an id of 0 is suspect only if it has this many times the rows of any other
_ADVICE = " To read the log as one sequence, pass id_column=False."
# An order or a receipt has a row or two; a sequence has more.
_FEWEST_EVENTS_OF_A_BARE_ID = 4
_FEW_ROWS = 20
_COLUMN_OPTIONS = ("type_column", "id_column", "value_column", "count_column")
_FIRST_ROWS = 20_000


def number_labels(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Returns a code for each cell, and the labels. A missing one is "".

    Values that read the same are one label: 41, "41 " and "41.0", both spellings of an accent, or two kinds of space.
    """
    if isinstance(cells.dtype, pd.StringDtype):
        codes, text = distinct_text(pa.array(cells))
    else:
        try:
            codes, values = pd.factorize(cells, use_na_sentinel=False)
        except (TypeError, pa.ArrowNotImplementedError):
            raise InputError(f"Column {cells.name!r} holds lists or records, not one label a row.") from None
        text = as_text(pd.Series(values))
    if cells.dtype.kind in "iu" or (cells.dtype != object and pc.all(pc.ascii_is_alnum(text)).as_py()):
        return codes, text.to_pylist()
    text = pc.utf8_trim(pc.utf8_trim_whitespace(text), "\0 ")  # fixed-width exports pad with NUL
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pa.array([unicodedata.normalize("NFC", label) for label in text.to_pylist()], pa.large_string())
    merged, labels = distinct_text(_one_spelling(text))
    return codes if len(labels) == len(text) else merged[codes], labels.to_pylist()


def _one_spelling(text: pa.Array) -> pa.Array:
    """Labels that would be taken for each other get their plain spelling. One with no twin stays as written."""
    odd = pc.match_substring_regex(text, r"[^ -~]|  |\.0+$")
    if not pc.any(odd).as_py():
        return text
    plain = pc.replace_substring_regex(text, r"[\x{AD}\x{200B}\x{200E}\x{200F}\x{202A}-\x{202E}\x{2060}\x{FEFF}]", "")
    plain = pc.utf8_trim_whitespace(pc.replace_substring_regex(plain, r"[\s\p{Zs}]+", " "))
    plain = pc.replace_substring_regex(plain, r"^(-?\d+)\.0+$", r"\1")
    codes, _ = distinct_text(plain)
    return pc.if_else(np.bincount(codes)[codes] > 1, plain, text)


def first_rows(codes: np.ndarray, count: int) -> np.ndarray:
    """Returns where each of `count` codes first appears, or `len(codes)` for one that does not."""
    first = np.full(count, len(codes), np.int32)
    begin, end = 0, 4096
    while begin < len(codes) and first.max(initial=0) == len(codes):  # they are usually all seen early
        np.minimum.at(first, codes[begin:end], np.arange(begin, min(end, len(codes)), dtype=np.int32))
        begin, end = end, 2 * end
    return first


def renumber(codes: np.ndarray, labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Returns the codes in order of first appearance, and the labels that are in use."""
    first = first_rows(codes, len(labels))
    used = np.argsort(first)[: np.count_nonzero(first < len(codes))]
    numbers = np.zeros(len(labels), np.int32)
    numbers[used] = np.arange(len(used))
    return numbers[codes], [labels[code] for code in used.tolist()]


def number_types(
    column: Column, codes: np.ndarray, labels: list[str], kept: np.ndarray, reading: Reading
) -> tuple[np.ndarray, list[str]]:
    """Checks the `number_labels` of the type column, and names the blank type. Only the `kept` rows are warned of."""
    if len(labels) > MAX_TYPES:
        raise InputError(
            f"Column {column.name!r} has {len(labels):,} event types, above the limit of {MAX_TYPES:,}. "
            "Group the rare ones, name another type_column, or pass type_column=False."
        )
    if "" in labels and (blank := kept & (codes == labels.index(""))).any():
        reading.warn(
            f"{column.name!r} is empty for {counted(int(blank.sum()), 'event')}, first at "
            f"{column.first_place(blank)}. They get the type {BLANK_TYPE!r}."
        )
        if BLANK_TYPE in labels:
            codes = np.where(blank, labels.index(BLANK_TYPE), codes)
        labels = [label or BLANK_TYPE for label in labels]
    return codes, labels


def label_key(label: str) -> str:
    """Returns one spelling for "Rain" and "rain.". Single letters, as in heartbeat codes, differ by case on purpose."""
    plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
    return plain if len(plain) > 1 else label


def warn_of_near_duplicates(labels: list[str], reading: Reading, what: str = "types") -> None:
    seen: dict[str, str] = {}
    for label in labels[:MAX_TYPES]:
        if (twin := seen.setdefault(label_key(label), label)) != label:
            reading.warn(f"The {what} {twin!r} and {label!r} differ only in case or punctuation, and are kept apart.")
            return


def means_nothing(labels: list[str] | pa.Array) -> np.ndarray:
    """Returns which labels are a program's way of writing a missing value, such as "NULL"."""
    text = labels if isinstance(labels, pa.Array) else pa.array(labels, pa.large_string())
    return (_among(pc.utf8_lower(text), _MISSING) | _among(text, ("None",))) & ~_among(text, _NAMES_TOO)


def warn_of_guests(column: Column, rows: np.ndarray, reading: Reading) -> None:
    reading.warn(
        f"{column.name!r} has no id in {counted(int(rows.sum()), 'row')}, such as {column.example(rows)}. These are "
        "guests: they count in totals, but are in no id's sequence or forecast."
    )


def check_ids(
    column: Column, owners: np.ndarray, ids: list[str], kept: np.ndarray, options: ReadingOptions, reading: Reading
) -> np.ndarray:
    """Checks the `number_labels` of the id column, and returns which ids stand for none.

    Their rows are guests, or with `skip_bad_rows` are cleared in `kept`.
    """
    text = pa.array(ids, pa.large_string())
    lower, is_missing = pc.utf8_lower(text), means_nothing(text)
    if is_missing.any() and (bad := kept & is_missing[owners]).any():
        if options.skip_bad_rows or (bad[kept].all() and not reading.is_batch):
            first = int(np.argmax(bad))
            written = f"{ids[owners[first]]!r}, which means none," if ids[owners[first]] else "empty"
            fault = f"The id in {column.name!r} is {written} at {column.place(first)}."
            refuse_or_skip(bad[kept], fault, _ADVICE, options, reading)
            reading.note("Without skip_bad_rows, rows with no id count in totals, as guests.")
            kept &= ~bad
        else:
            warn_of_guests(column, bad, reading)
    maybe_missing = _among(lower, _MAYBE_MISSING) & ~is_missing
    for code in np.flatnonzero(_among(text, ("0",))) if len(ids) >= _FEWEST_TO_STAND_OUT else ():
        rows_of_each = np.bincount(owners[:50_000], minlength=len(ids))
        maybe_missing[code] = rows_of_each[code] > _FEWEST_TO_STAND_OUT * np.delete(rows_of_each, code).max()
    if "NA" in ids and (len(ids) < 3 or fully_match(text, "[A-Z]{1,5}").all()):  # a code among others
        maybe_missing[ids.index("NA")] = False
    for code in np.flatnonzero(maybe_missing)[:1]:
        reading.warn(
            f"{ids[code]!r} is read as one id, with {counted(int((owners == code).sum()), 'row')} of {column.name!r}. "
            "If it means that the id is not known, make those cells empty."
        )
    if column.values.dtype.kind not in "iu":
        _warn_of_damage(text, lower, column, reading)
    return is_missing


def _among(text: pa.Array, labels: tuple[str, ...]) -> np.ndarray:
    return np.asarray(pc.is_in(text, pa.array(labels, text.type)))


def _warn_of_damage(text: pa.Array, lower: pa.Array, column: Column, reading: Reading) -> None:
    """Warns of ids that a spreadsheet has rounded, or that differ only in case or leading zeros."""
    for code in np.flatnonzero(fully_match(text, r"\d[.,]\d{1,5}E\+\d\d"))[:1]:
        reading.warn(
            f"The id {text[code].as_py()!r} in {column.name!r} has lost digits, as in a spreadsheet, "
            "so different ids may have become one. Export them as text."
        )
    if not pc.all(pc.string_is_ascii(lower)).as_py():
        lower = pc.utf8_normalize(lower, "NFKC")
    plain = pc.utf8_rtrim(pc.utf8_ltrim(lower, "0"), ".")
    if plain.equals(text):
        return
    codes, _ = distinct_text(plain)
    is_word = np.asarray(pc.binary_length(text)) > 1  # single letters differ by case on purpose
    for code in codes[(np.bincount(codes)[codes] > 1) & is_word][:1]:
        one, other = text.filter(codes == code).to_pylist()[:2]
        reading.warn(
            f"The ids {one!r} and {other!r} in {column.name!r} differ only in case, leading zeros or the like, "
            "and are kept apart. If they are one, spell them alike."
        )


def choose_type_and_id(table: RawTable, options: ReadingOptions, reading: Reading) -> tuple[str | None, str | None]:
    """Returns the type column and the id column of a table with one row an event. Either may be None."""
    type_key, id_key = options.type_column, options.id_column
    type_name, id_name, *numbers = (named_column(table, options, option) for option in _COLUMN_OPTIONS)
    free = [name for name in free_columns(table, reading) if name not in (type_name, id_name, *numbers)]
    warned = len(reading.warnings)
    if type_key is None:
        type_name = table.type_name if table.type_name in free else _evident_type(table, free, reading)
    if id_key is None and not table.is_application_log:
        id_name = _evident_id(table, [name for name in free if name != type_name], reading)
    if keys_of(options.key_columns):  # the answer is split by these, whichever columns are the type and the id
        reading.notes += reading.warnings[warned:]
        del reading.warnings[warned:]
    unnamed = [name for name in free if name != FILE_COLUMN]
    if type_key is id_key is None and unnamed and all(name.isdecimal() or name == FILE_COLUMN for name in table.names):
        reading.warn(
            "The columns have no names, so only the times are read. "
            "Give type_column and id_column as positions, counting from 0, to use the others."
        )
    return type_name, id_name


def _evident_type(table: RawTable, free: list[str], reading: Reading) -> str | None:
    """Returns the column that is named like a type, preferring one whose values vary and repeat."""
    certain = columns_named(free, names.TYPE_NAMES)
    found = [name for name in certain if count_labels(table, name, 1)[0]]
    if certain and not found:
        reading.warn(f"{certain[0]!r} has no labels, so it is not read as the types.")
    telling = [name for name in found if _varies(table, name) and not _describes_an_entity(name)]
    likely = []
    for name in [] if telling else columns_named(free, names.LIKELY_TYPE_NAMES):
        rows, distinct = _filled_and_distinct(table.frame[name])  # all rows, so that their order has no say
        is_too_short_to_tell = rows < _FEW_ROWS and not names.key_of(name).endswith("id")
        if 0 < distinct <= MAX_TYPES and (distinct <= rows / 2 or is_too_short_to_tell):
            likely.append(name)
    varied = [name for name in (*likely, *found) if _varies(table, name)]
    found = telling or [name for name in varied if not _describes_an_entity(name)] or varied or [*found, *likely][:1]
    if len(found) > 1:
        reading.warn(f"The types are read from {found[0]!r}. Pass type_column={found[1]!r} to use that.")
    return found[0] if found else None


def _describes_an_entity(name: str) -> bool:
    """ "user.type" is a kind of user, not of event."""
    return bool(names.WHO_WORDS & {*names.words_of(name.rpartition(".")[0])})


def _evident_id(table: RawTable, free: list[str], reading: Reading) -> str | None:
    """Returns the column that is named like a sequence or an entity, if its values repeat."""
    if certain := columns_named(free, names.SEQUENCE_NAMES):
        return next((name for name in certain if _varies(table, name)), certain[0])
    found: list[str] = []
    ambiguous: list[str] = []
    entities = columns_named(free, names.ENTITY_NAMES)
    others = columns_named(free, names.OTHER_ID_NAMES)
    bare = columns_named(free, ("id", "itemid"))
    for name in dict.fromkeys([*entities, *others, *bare]):
        is_entity = name in (*entities, *others) or {*free} <= {name, "value", FILE_COLUMN}
        rows, distinct = count_labels(table, name, 1) if is_entity else _filled_and_distinct(table.frame[name])
        if distinct == rows:
            reading.note(f"{name!r} never repeats, so it is not taken as the sequence id.")
        elif is_entity:
            found.append(name)
        elif not any(_varies(table, other) for other in found):
            (found if rows >= distinct * _FEWEST_EVENTS_OF_A_BARE_ID else ambiguous).append(name)
    found = [name for name in found if _varies(table, name)] or found[:1]
    if len(found) > 1:
        reading.warn(f"The sequences follow {found[0]!r}. Pass id_column={found[1]!r} to follow that.")
    if ambiguous and not found:
        reading.warn(
            f"{ambiguous[0]!r} has few rows for each value, so the log is read as one sequence. "
            f"Pass id_column={ambiguous[0]!r} to split it, or id_column=False to confirm."
        )
    return found[0] if found else None


def _varies(table: RawTable, name: str) -> bool:
    return len({*table.sample(name).cells}) > 1 or _filled_and_distinct(table.frame[name])[1] > 1


def count_labels(table: RawTable, name: str, enough_repeats: int) -> tuple[int, int]:
    """Returns the numbers of filled cells and distinct values, of the first rows if those repeat enough."""
    filled, distinct = _filled_and_distinct(table.frame[name].iloc[:_FIRST_ROWS])
    if filled > distinct * enough_repeats or len(table.frame) <= _FIRST_ROWS:
        return filled, distinct
    return _filled_and_distinct(table.frame[name])


def _filled_and_distinct(cells: pd.Series) -> tuple[int, int]:
    filled = filled_cells(cells)
    try:
        return len(filled), filled.nunique()
    except (TypeError, NotImplementedError):  # lists and records are not labels
        return 0, 0
