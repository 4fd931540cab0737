"""Reads results and lays out rows."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
BENCHMARKS = {
    "taxi": "Taxi",
    "taobao": "Taobao",
    "earthquake": "Earthquake",
    "stackoverflow": "StackOverflow",
    "amazon": "Amazon",
}
MAIN = "surf-glq-loo"
LEFT_OUT = [MAIN, "surf-moe-loo", "surf-csb-loo", "surf-spline-loo"]  # trained on no benchmark
TABLES: dict[str, Callable[[], str]] = {}
Cell = Callable[[str], str]  # from a benchmark's name to its text


def registered(build: Callable[[], str]) -> Callable[[], str]:
    TABLES[build.__name__] = build
    return build


def results(name: str) -> dict[str, Any]:
    return json.loads((ROOT / "results" / f"{name}.json").read_text(encoding="utf-8"))


def number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:,.{digits}f}".replace("-", "−")


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def by_benchmark(rows: dict[str, Cell], corner: str = "") -> str:
    return table([corner, *BENCHMARKS.values()], ([label, *map(cell, BENCHMARKS)] for label, cell in rows.items()))
