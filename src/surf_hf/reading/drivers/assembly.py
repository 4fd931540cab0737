"""Joins a column's values, the rows' spans and their scopes into drivers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.reading.drivers.driver import Driver
from surf_hf.reading.drivers.moments import moment_text
from surf_hf.reading.drivers.overlaps import Stretches, union, with_gaps_filled, without_overlaps
from surf_hf.reading.drivers.scopes import Groups, ScopeColumn, group_rows, name_both
from surf_hf.reading.drivers.spans import Spans
from surf_hf.reading.drivers.values import NONE, Values
from surf_hf.reading.report import Reading
from surf_hf.reading.times.zones import localize


def assemble(
    columns: list[Values], spans: Spans, scopes: list[ScopeColumn], zone: str | None, reading: Reading
) -> list[Driver]:
    ways = [scopes, scopes[::-1]] if name_both(scopes) else [scopes]
    groupings = [group_rows(way) for way in ways]
    drivers = []
    for values in columns:
        # Of type and id, a column goes by the one within which its rows agree best.
        tries = [_drivers_of(values, spans, groups, zone) for groups in groupings]
        best = int(np.argmin([len(disputed) / max(sum(len(d.starts) for d in found), 1) for found, disputed in tries]))
        found, disputed = tries[best]
        drivers += found
        if len(ways) > 1:
            used, ignored = ways[best]
            reading.warnings.append(
                f"A driver is for one type or one id, not both, so {values.name!r} goes by {used.name!r}, "
                f"whatever the {ignored.name!r}."
            )
        if len(disputed) and values.kind != "flag":
            outcome = (
                "Their mean is used" if values.kind == "number" else "The shortest row, or else one label, is used"
            )
            reading.warnings.append(
                f"Rows give {values.name!r} different values at one time, first at {moment_text(disputed.min())}. "
                f"{outcome}. If they are for different types or ids, name that column as the log does."
            )
    return drivers


def _names_occasions(values: Values, spans: Spans) -> bool:
    """Whether a column has cells only when something is on, so that any other time has none of it."""
    return not spans.is_regular or bool(np.isnan(values.cells).mean() > 0.5)


def _drivers_of(values: Values, spans: Spans, groups: Groups, zone: str | None) -> tuple[list[Driver], np.ndarray]:
    """One for each scope that has a value, and the moments at which rows disagree."""
    labels = values.labels
    has_none = values.kind == "category" and _names_occasions(values, spans)
    if has_none and labels[-1].casefold() != NONE:
        labels = (*labels, NONE)
    usable = ~np.isnan(values.cells) & (spans.ends > spans.starts)
    drivers, disputes = [], [np.zeros(0)]
    for scope, rows in groups:
        kept = usable[rows]
        if not kept.any():
            continue
        stretches, disputed = without_overlaps(
            Stretches(*(column[rows][kept] for column in (spans.starts, spans.ends, values.cells))), values.kind
        )
        # Readings at different times of one hour are meant to differ.
        if len(disputed) and (spans.stamps is None or len(np.unique(spans.stamps[rows][kept])) < kept.sum()):
            disputes.append(disputed)
        known = None
        if spans.is_regular:
            # A blank means "off" in a column that is filled only when something is on. Any other is unknown.
            is_marked = values.kind == "flag" and not (values.cells[rows] == 0).any()
            blank_is_off = ~kept.all() and (is_marked or (values.kind != "flag" and kept.mean() < 0.5))
            known = union(spans.starts[rows], spans.ends[rows]) if blank_is_off else np.zeros((0, 2))
        driver = Driver(values.name, values.kind, *stretches, labels, scope, known)
        if has_none:
            filled = Driver(values.name, values.kind, *with_gaps_filled(stretches, len(labels) - 1.0), labels, scope)
            if spans.is_regular:
                filled = replace(filled.between(spans.starts.min(), spans.ends.max()), known=np.zeros((0, 2)))
            driver = filled
        drivers.append(driver)
    disputed = np.unique(np.concatenate(disputes))
    if zone is not None and len(disputed):  # as are those of the hour that the clocks repeat
        disputed = disputed[~localize(disputed, zone)[1]]
    return drivers, disputed
