"""The whole logs of a recipe."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from surf_hf.errors import InputError
from surf_hf.reading import read_log
from surf_hf.sequences.timeline import Timeline
from surf_hf.training.corpora import matching_files
from surf_hf.training.log_augmentation import MIN_EVENTS
from surf_hf.training.recipe import LogEntry


@dataclass(frozen=True)
class LoadedLog:
    name: str
    entry: LogEntry
    log: Timeline


def open_logs(entries: list[LogEntry], data_dir: Path) -> list[LoadedLog]:
    """Where several entries match a file, the last one counts."""
    named = {
        Path(source).stem: (source, entry) for entry in entries for source in matching_files(entry.source, data_dir)
    }
    logs = []
    for name, (source, entry) in named.items():
        log = Timeline.of(read_log(source, **entry.options))
        if len(log) < MIN_EVENTS or log.times[0] == log.times[-1]:
            raise InputError(f"The log {name} needs at least {MIN_EVENTS} events, at more than one time.")
        logs.append(LoadedLog(name, entry, log))
    return logs
