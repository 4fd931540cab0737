"""Markdown in which other people's text stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

MAX_NAME_LENGTH = 80


def code(name: object) -> str:
    """A label or a name as a code span, in which nothing is a link, a tag or a formula."""
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(name))
    if len(shown) > MAX_NAME_LENGTH:
        shown = f"{shown[:MAX_NAME_LENGTH]}…"
    fence = "`" * (1 + max(map(len, re.findall("`+", shown)), default=0))
    padding = " " if not shown or shown != shown.strip("` ") else ""
    return f"{fence}{padding}{shown}{padding}{fence}"


def code_list(names: Iterable[object], limit: int = 60) -> str:
    names = list(names)
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(code, names[:limit])) + rest


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)
