"""The whole logs and tables of counts of a recipe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from surf_hf.errors import InputError
from surf_hf.reading import EventLog, read_columns, read_rows
from surf_hf.reading.drivers import Driver, read_drivers
from surf_hf.sequences.timeline import Timeline
from surf_hf.training.corpora import matching_files
from surf_hf.training.log_augmentation import MIN_EVENTS
from surf_hf.training.recipe import LogEntry


@dataclass(frozen=True)
class LoadedLog:
    name: str
    entry: LogEntry
    log: Timeline
    drivers: tuple[Driver, ...] = ()  # one that is limited to an id names it by its number


def log_files(entries: list[LogEntry], data_dir: Path) -> dict[str, tuple[str, LogEntry]]:
    """By name. Where several entries match a file, the last one counts."""
    return {
        entry.prefix + Path(source).stem: (source, entry)
        for entry in entries
        for source in matching_files(entry.source, data_dir)
    }


def open_logs(entries: list[LogEntry], data_dir: Path) -> list[LoadedLog]:
    return [_opened(name, source, entry) for name, (source, entry) in log_files(entries, data_dir).items()]


def _opened(name: str, source: str, entry: LogEntry) -> LoadedLog:
    log = read_rows(source, **entry.options)
    if entry.attributes and (others := [name for name in read_columns(source) if name not in log.reading.used_columns]):
        log = read_rows(source, **entry.options | {"attribute_columns": others})
    if len(log.times) < MIN_EVENTS or log.times.min() == log.times.max():
        raise InputError(f"The log {name} needs at least {MIN_EVENTS} events, at more than one time.")
    drivers = read_drivers(source, log).columns if entry.drivers else ()
    return LoadedLog(name, entry, Timeline.of(log), tuple(_by_number(driver, log) for driver in drivers))


def _by_number(driver: Driver, log: EventLog) -> Driver:
    if driver.scope is None or driver.scope[0] != "id":
        return driver
    return replace(driver, scope=("id", str(log.ids.index(driver.scope[1]))))
