"""What the networks of one fit share: its time, its processes, and the folder that it resumes from and ends in."""

from __future__ import annotations

import json
import math
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

from surf_hf.clock.calendar import Calendar
from surf_hf.errors import TrainingInterrupted
from surf_hf.serialization.checkpoint_files import plain_value
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.training.accelerators import AnyAccelerator, agreed_stop
from surf_hf.training.fit_options import NETWORKS, FitOptions
from surf_hf.training.launching import StopRequest, deferred_signals
from surf_hf.training.loop import TrainingRun
from surf_hf.training.state import Progress

FIT_STATE_FILE = "finetuning_state.safetensors"  # of the next-event network
TIME_SHARES = {"next_event": 2, "count": 1, "horizon": 2}  # of what is left when a network's turn comes
NO_TIME = 1e-9


class FitJob:
    """`networks` are those that will be trained, in order."""

    def __init__(
        self,
        networks: Sequence[str],
        options: FitOptions,
        calendar: Calendar | None,
        accelerator: AnyAccelerator,
        *,
        began: float,
        max_seconds: float | None,
        seed: int,
    ) -> None:
        self.networks, self.options, self.accelerator = list(networks), options, accelerator
        self.calendar, self.began, self.max_seconds, self.seed = calendar, began, max_seconds, seed
        self.recorded = options.deciding_weights | {"max_seconds": max_seconds, "seed": seed}
        self.identity = json.loads(json.dumps(self.recorded, default=plain_value))
        if calendar is not None and calendar.drivers:
            self.recorded["drivers"] = list(dict.fromkeys(driver.name for driver in calendar.drivers))
            self.identity["checksum of the drivers"] = checksum_of(calendar.drivers)
        self.stop_signal, self._step, self._request, self._turn_began = 0, 0, StopRequest(), began

    def state_path(self, network: str) -> Path | None:
        name = FIT_STATE_FILE if network == "next_event" else f"{network}_{FIT_STATE_FILE}"
        return None if self.options.output_dir is None else Path(self.options.output_dir, name)

    def allowance(self, network: str) -> float | None:
        """The seconds of a network's turn, which began when the last one's ended."""
        if self.max_seconds is None:
            return None
        shares = [TIME_SHARES[name] for name in self.networks[self.networks.index(network) :]]
        return (self.max_seconds - (self._turn_began - self.began)) * shares[0] / sum(shares)

    def seconds_for(self, network: str) -> float | None:
        """What is left of its turn. One that a later network has followed is over, and only its result is read."""
        if (allowance := self.allowance(network)) is None:
            return None
        if any(map(self._has_begun, self.networks[self.networks.index(network) + 1 :])):
            return NO_TIME
        return max(allowance - (time.monotonic() - self._turn_began), NO_TIME)

    def cannot_begin(self, network: str) -> bool:
        """Whether the time is up or a stop was asked for. All processes get the same answer."""
        is_late = (self.seconds_for(network) or math.inf) <= NO_TIME and not self._has_begun(network)
        must_stop, signal_number = agreed_stop(is_late, self._request, self.accelerator)
        self.stop_signal = self.stop_signal or signal_number
        return must_stop or bool(self.stop_signal)

    def run(self, run: TrainingRun) -> Progress:
        earlier_seconds = run.state.progress.seconds  # of a resumed run
        progress = run.run(show_progress=self.options.show_progress)
        self.began -= earlier_seconds
        self.stop_signal, self._step = run.stop_signal, progress.step
        return progress

    def end_turn(self) -> None:
        self._turn_began = time.monotonic()

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """With a folder to save to, Ctrl-C and SIGTERM are also put off between the networks' runs."""
        with deferred_signals(self.options.output_dir is not None) as self._request:
            yield

    def finish(self, model: SurFCheckpointModel) -> None:
        """Save the model, if there is a folder. Only an interrupted fit keeps its states, and raises."""
        if (folder := self.options.output_dir) is None:
            return
        if self.accelerator.is_main_process:
            model.save_pretrained(folder)
            for path in filter(None, map(self.state_path, () if self.stop_signal else reversed(NETWORKS))):
                path.unlink(missing_ok=True)
        self.accelerator.wait_for_everyone()
        if self.stop_signal:
            raise TrainingInterrupted(
                f"Interrupted at step {self._step:,}. Saved the best weights so far to {folder}. "
                "Run the same command again to resume.",
                self.stop_signal,
            )

    def _has_begun(self, network: str) -> bool:
        return (path := self.state_path(network)) is not None and path.exists()


def checksum_of(part: Any, checksum: int = 0) -> int:
    """Returns a checksum of the arrays in a dataclass, and in any tuple, mapping or dataclass within it."""
    if isinstance(part, np.ndarray | pd.Categorical):
        return zlib.crc32((part if isinstance(part, np.ndarray) else part.codes).tobytes(), checksum)
    if is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in fields(part))
    for each in part.values() if isinstance(part, Mapping) else part if isinstance(part, tuple) else ():
        checksum = checksum_of(each, checksum)
    return checksum


NUM_FOLDS = 6  # stretches of time, whose gains differ by the noise
FALSE_GAIN_CHANCE = 0.025  # low, since the best of several validations is the one that is tested


def is_beyond_noise(gains: np.ndarray) -> bool:
    """Whether new weights beat the old, by a one-sided t-test of their `gains`, one for each fold."""
    if len(gains) < 3:
        return False
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(gains.mean() > student.ppf(1 - FALSE_GAIN_CHANCE, len(gains) - 1) * error)
