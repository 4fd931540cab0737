"""Medians of time, and peak memory."""

import statistics
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float  # the median
    peak_megabytes: float  # resident memory above what the process held before


def _once(work: Callable[[], object]) -> Cost:
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    began = time.perf_counter()
    try:
        work()
    finally:
        seconds = time.perf_counter() - began
        done.set()
        watcher.join()
    return Cost(seconds, (max(*sizes, process.memory_info().rss) - sizes[0]) / 1e6)


def compare(works: dict[str, Callable[[], object]], repeats: int, *, warm_up: bool = True) -> dict[str, Cost]:
    """The works take turns, so that a change in the machine's speed falls on all alike."""
    rounds = [{name: _once(work) for name, work in works.items()} for _ in range(repeats + warm_up)]
    return {
        name: Cost(
            statistics.median(costs[name].seconds for costs in rounds[warm_up:]),
            max(costs[name].peak_megabytes for costs in rounds),
        )
        for name in works
    }
