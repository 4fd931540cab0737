"""Sentences as HTML. They quote the visitor's file, so all of them are escaped."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from html import escape

from surf_hf import SurFError
from surf_hf.app.uploads import OpenDrivers, OpenLog
from surf_hf.app.wording import with_labels
from surf_hf.formatting import counted, time_writer
from surf_hf.reading.report import listed

logger = logging.getLogger("surf_hf")


def paragraphs(lines: Iterable[str], kind: str = "detail") -> str:
    role = ' role="alert"' if kind == "failure" else ""
    return "".join(f'<p class="surf-{kind}"{role}>{escape(line)}</p>' for line in lines)


def cautions(lines: Iterable[str]) -> str:
    return paragraphs(dict.fromkeys(map(with_labels, lines)), "warning")


def failure(error: Exception) -> str:
    if isinstance(error, SurFError):
        return paragraphs([with_labels(str(error))], "failure")
    logger.error("The page met an unexpected error.", exc_info=error)
    return paragraphs([f"Unexpected {type(error).__name__}. The server's log has the details."], "failure")


def reading_report(opened: OpenLog) -> str:
    log, events, nouns = opened.log, opened.events, opened.nouns
    summary = nouns.event.counted(events.event_count)
    summary += f" of {nouns.id.counted(len(log))}" * (len(log) > 1)
    summary += f", in {counted(len(log.labels), 'type')}" * (len(log.labels) > 1)
    if len(events):
        first, last = log.axis.to_instants(events.times[[0, -1]])
        write = time_writer([first, last], last - first)
        summary += f", from {write(first)} to {write(last)}" + f" ({log.axis.timezone})" * bool(log.axis.timezone)
    steps = [f"Each row is read as {nouns.id.any}, with the steps {listed(log.reading.step_columns)}."]
    return (
        paragraphs([opened.upload.name], "name")
        + paragraphs([f"{summary}.", *steps * bool(log.reading.step_columns)], "plain")
        + cautions(log.reading.warnings)
    )


def reading_choices(opened: OpenLog) -> str:
    return paragraphs(map(with_labels, opened.log.reading.describe()))


def drivers_report(opened: OpenDrivers) -> str:
    names = [*dict.fromkeys(driver.name for driver in opened.drivers.columns)]
    return paragraphs([f"{opened.upload.name} has {listed(names)}."], "plain") + cautions(opened.warnings)
