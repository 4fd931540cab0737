"""From flags to a log, a model and a forecaster. Torch is imported only once the log has been read."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surf_hf.checkpoints import resolve_checkpoint
from surf_hf.cli.messages import remark
from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.formatting import counted
from surf_hf.reading import EventLog
from surf_hf.reading.drivers import read_holidays
from surf_hf.reading.options import ReadingOptions
from surf_hf.serialization.saved_folder import is_saved
from surf_hf.training.launching import launched_processes

if TYPE_CHECKING:
    from surf_hf.forecasting.forecaster import Forecaster
    from surf_hf.model import SurFForEventForecasting

COUNTRY = re.compile(r"[^\W\d][^\d.=/\\]*(?:[-_][\w -]+)?")
PREPARED_WITH = ("model", "context", "missing", "calendar", "holidays", "closed", "engine")


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Returns these flags as keywords, without those that are unset or that the command does not have."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def series_options(args: Namespace) -> dict[str, Any]:
    """Returns --by and the flags for totals as keywords."""
    totals = args.totals_by or args.totals
    return given(args, "by") | ({"totals": totals} if totals else {})


def open_forecaster(args: Namespace, held: ExitStack) -> Any:
    """Returns the forecaster of the command's LOG: a saved one, a new one, or one on workers that `held` stops."""
    if is_prepared(args.source):
        return _load_forecaster(args)
    if not given(args, "engine"):
        return prepare_forecaster(args)
    from surf_hf.engines.dask import parquet_on_workers

    if args.plot:
        raise InputError("--plot needs the whole log in one process. Draw it without --engine.")
    frame = held.enter_context(parquet_on_workers(args.source, args.workers))
    options = given(args, "now", "context", "missing") | calendar_options(args) | reading_options(args)
    return load_model(args).prepare(frame, **options)


def is_prepared(source: str | list[Path]) -> bool:
    return isinstance(source, str) and os.path.isdir(source) and is_saved(source)  # noqa: PTH112 (any text will do)


def prepare_forecaster(args: Namespace) -> Forecaster:
    log, options = read_source(args, args.source, as_rows=True), given(args, "now", "missing")
    if given(args, "context"):
        options["context"] = read_source(args, args.context)
    options |= calendar_options(args)
    return load_model(args).prepare(log, **options)


def _load_forecaster(args: Namespace) -> Forecaster:
    for name in (*PREPARED_WITH, *(option.name for option in fields(ReadingOptions))):
        if getattr(args, name, None) != args.default_of(name):
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to {args.source}, which is already prepared. "
                "To change how the log is read or learned, run surf prepare again."
            )
    saved = load_saved(args.source, args.device)
    remark(args, f"Loaded {size_of(saved.log)} from {args.source}.")
    return saved.prepare(saved, **given(args, "now", "drivers"))


def load_saved(folder: str | Path, device: str | None) -> Forecaster:
    from surf_hf.forecasting.forecaster import Forecaster

    forecaster = Forecaster.load(folder)
    _on_device(forecaster.model, device)
    return forecaster


def load_model(args: Namespace) -> SurFForEventForecasting:
    resolve_checkpoint(args.model)  # a wrong name fails before torch is imported
    from transformers.utils import logging

    from surf_hf.model import SurFForEventForecasting

    logging.disable_progress_bar()
    return _on_device(SurFForEventForecasting.from_pretrained(args.model), args.device)


def _on_device(model: Any, device: str | None) -> Any:
    from surf_hf.devices import AUTO, choose_device

    return model.to(choose_device(device or (AUTO if launched_processes()[1] > 1 else "cpu")))


def reading_options(args: Namespace) -> dict[str, Any]:
    """Returns the reading flags that were given, as keywords of `load_events`."""
    names = [each.name for each in fields(ReadingOptions) if getattr(args, each.name, each.default) != each.default]
    options = given(args, *names)
    if len(options.get("time_column", ())) == 1:
        options["time_column"] = options["time_column"][0]
    if isinstance(by := getattr(args, "by", None), list):
        options.setdefault("key_columns", by)
    return options


def read_source(args: Namespace, source: str | list[Path], *, as_rows: bool = False) -> EventLog:
    """Returns a log read by the command's flags, with a note of how. With `as_rows`, counts are not expanded.

    The command's own log is read with its --drivers, which may be the same file. They replace their path in `args`.
    """
    path = getattr(args, "drivers", None) if source is getattr(args, "source", None) else None
    if path == source == "-":
        raise InputError("Standard input can be read only once. Give the log or --drivers as a file.")
    log, calendar = read_with_calendar(source, CalendarOptions(drivers=path), reading_options(args), as_rows=as_rows)
    if path is not None:
        args.drivers = calendar.drivers
    lines = reading_lines(log)
    if kinds := {driver.name: driver.kind for driver in getattr(calendar.drivers, "columns", ())}:
        lines.append(f"  Drivers: {', '.join(f'{name!r} (a {kind})' for name, kind in kinds.items())}")
    remark(args, "\n".join(lines))
    return log


def reading_lines(log: EventLog) -> list[str]:
    return [f"Read {size_of(log)} from {log.reading.source}.", *(f"  {line}" for line in log.reading.describe())]


def size_of(log: EventLog) -> str:
    guests = "" if log.guests is None else f", and {log.guests.event_count:,} of guests,"
    return counted(log.event_count, "event") + (f" of {len(log):,} ids" if len(log) > 1 else "") + guests


def calendar_options(args: Namespace) -> dict[str, Any]:
    """Returns the calendar's flags as keywords. Commas separate dates as spaces do."""
    return given(args, "calendar", "drivers") | {
        "holidays": args.holidays and _holidays(args.holidays, args.dayfirst),
        "closed": args.closed and _split(args.closed),
    }


def _split(items: list[str]) -> list[str]:
    """Splits at commas, except those within a holiday's name."""
    parts = (re.split(r",(?=\s*(?:\d{4}-|$))" if "=" in item else ",", item) for item in items)
    return [part.strip() for own in parts for part in own if part.strip()]


def _holidays(items: list[str], dayfirst: bool | None) -> Any:
    if len(items) == 1 and COUNTRY.fullmatch(items[0]) and not Path(items[0]).is_file():
        return items[0]
    names: dict[Any, str | None] = {}
    for item in items:
        if "=" not in item and (Path(item).suffix[1:2].isalpha() or (len(item) < 256 and Path(item).is_file())):
            names |= read_holidays(item, dayfirst)
            continue
        for day, _, name in (part.partition("=") for part in _split([item])):
            if not day[:1].isdigit():
                what = "one country code or name, or dates like 2024-12-25 and files of them"
                raise InputError(f"--holidays takes {what}, not {' '.join(items)!r}.")
            names[day.strip()] = name.strip() or None
    return names if any(names.values()) else list(names)
