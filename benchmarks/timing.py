"""Medians of time, and peak memory."""

import ctypes
import gc
import statistics
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float  # the median
    peak_megabytes: float  # resident memory above what the process held before


def _once(work: Callable[[], object], *, from_cold: bool) -> Cost:
    if from_cold:
        # Memory that earlier work freed would otherwise be reused unseen.
        gc.collect()
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)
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
    rounds = [
        {name: _once(work, from_cold=not turn) for name, work in works.items()} for turn in range(repeats + warm_up)
    ]
    return {
        name: Cost(
            statistics.median(costs[name].seconds for costs in rounds[warm_up:]),
            max(costs[name].peak_megabytes for costs in rounds),
        )
        for name in works
    }
