"""Reads results and lays out rows."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from surf_hf.checkpoints import FOLDER
from surf_hf.serialization.cards.digest import weights_digest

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
NOT_MEASURED = "Not measured for the weights that ship now."
TABLES: dict[str, Callable[[], str]] = {}
Cell = Callable[[str], str]  # from a benchmark's name to its text


def registered(build: Callable[[], str]) -> Callable[[], str]:
    TABLES[build.__name__] = build
    return build


def results(name: str) -> dict[str, Any]:
    return json.loads((ROOT / "results" / f"{name}.json").read_text(encoding="utf-8"))


def is_current(measured: dict[str, Any], checkpoint: str = MAIN) -> bool:
    """Whether it was measured from the weights that ship under that name now."""
    return measured.get("weights") == weights_digest(FOLDER / checkpoint)


def number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:,.{digits}f}".replace("-", "−")


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def by_benchmark(rows: dict[str, Cell], corner: str = "") -> str:
    return table([corner, *BENCHMARKS.values()], ([label, *map(cell, BENCHMARKS)] for label, cell in rows.items()))
