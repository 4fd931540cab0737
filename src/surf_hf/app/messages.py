"""Sentences as HTML. They quote the visitor's file, so all of them are escaped."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from html import escape

import numpy as np

from surf_hf import SurFError
from surf_hf.app.uploads import OpenLog
from surf_hf.formatting import counted, time_writer

logger = logging.getLogger("surf_hf")


def paragraphs(lines: Iterable[str], kind: str = "detail") -> str:
    role = ' role="alert"' if kind == "failure" else ""
    return "".join(f'<p class="surf-{kind}"{role}>{escape(line)}</p>' for line in lines)


def failure(error: Exception) -> str:
    if isinstance(error, SurFError):
        return paragraphs([str(error)], "failure")
    logger.error("The page met an unexpected error.", exc_info=error)
    return paragraphs([f"Unexpected {type(error).__name__}. The server's log has the details."], "failure")


def reading_report(opened: OpenLog) -> str:
    log = opened.log
    headline = f"{opened.name}: {counted(len(log.times), 'event')}"
    headline += f" of {counted(len(log), 'id')}" * (len(log) > 1)
    headline += f", in {counted(len(log.labels), 'type')}" * (len(log.labels) > 1)
    if len(log.times):
        first, last = log.axis.to_instants(np.array([log.times.min(), log.times.max()]))
        write = time_writer([first, last], last - first)
        headline += f", from {write(first)} to {write(last)}" + f" ({log.axis.timezone})" * bool(log.axis.timezone)
    choices = "".join(f"<li>{escape(line)}</li>" for line in log.reading.describe())
    return (
        paragraphs([headline], "headline")
        + f'<ul class="surf-choices">{choices}</ul>'
        + paragraphs(log.reading.warnings, "warning")
    )
