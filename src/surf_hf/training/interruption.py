"""Turns Ctrl-C and SIGTERM into a request to stop, so that a run can save its work first."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
ECHO_SECONDS = 1.0  # launchers pass on a signal that their whole process group has already had


@dataclass
class StopRequest:
    signal_number: int = 0  # none so far
    since: float = 0.0

    def receive(self, number: int, _frame: object) -> None:
        if not self.signal_number:
            self.signal_number, self.since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self.since > ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Within the block a signal is only noted, but a second Ctrl-C interrupts as usual.

    Python gives signals to the main thread alone. One that is ignored, as in a background job, stays so.
    A block within another shares its request.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    outer = [getattr(signal.getsignal(number), "__self__", None) for number in STOP_SIGNALS if is_main_thread]
    request = next((each for each in outer if isinstance(each, StopRequest)), StopRequest())
    previous = {
        number: signal.signal(number, request.receive)
        for number in STOP_SIGNALS
        if is_main_thread and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
