"""Which of a log's events are counted: all, each id's first, those of one type or id, or each type or id apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf import InputError
from surf_hf.app.uploads import OpenLog
from surf_hf.forecasting.count.observed import period_counts
from surf_hf.formatting import label_text
from surf_hf.reading import EventLog
from surf_hf.sequences.timeline import Timeline

ALL, NEW = "all", "new"
MOST_TYPES = 300  # in a menu, the commonest first
MOST_IDS = 50  # that are offered one by one, as a chain's shops are. More than this are customers or cases


@dataclass(frozen=True)
class Part:
    by: str | None = None  # "type" or "id"
    label: str | None = None  # None for each of them

    @classmethod
    def parse(cls, choice: str) -> Part:
        by, is_one, label = choice.partition("=")
        return cls(by, label if is_one else None) if by in ("type", "id") else cls()

    @property
    def is_split(self) -> bool:
        return self.by is not None and self.label is None

    def among(self, events: Timeline, log: EventLog) -> Timeline:
        if self.by is None or self.label is None:
            return events
        if self.label not in (labels := labels_of(log, self.by)):
            raise InputError(f"The log has no {self.by} {self.label!r}.")
        return events.take(np.flatnonzero(_numbers(events, self.by) == labels.index(self.label)))

    def counts(self, events: Timeline, log: EventLog, edges: np.ndarray) -> np.ndarray:
        return period_counts(self.among(events, log), edges)


def labels_of(log: EventLog, by: str) -> list[str]:
    return [str(label) for label in (log.labels if by == "type" else log.names)]


def kind_title(opened: OpenLog, by: str) -> str:
    """What a type or an id is called: "product", say."""
    if by == "id":
        return opened.nouns.id.one
    return "step" if opened.log.reading.step_columns else label_text(opened.log.reading.type_column or "type")


def choices(opened: OpenLog, *, singly: bool = False) -> list[tuple[str, str]]:
    """A menu's titles and values. `singly` leaves out all but the whole log and single types and ids."""
    log, events, nouns = opened.log, opened.events, opened.nouns
    kinds = ["type"] * (len(log.labels) > 1) + ["id"] * (1 < len(log) <= MOST_IDS and not opened.are_cases)
    found = [(f"All {nouns.event.many}", ALL)]
    if not singly:
        found += [(f"New {nouns.id.many}", NEW)] * (opened.are_cases or len(log) > MOST_IDS)
        found += [(f"Split by {kind_title(opened, by)}", by) for by in kinds]
    for by in kinds:
        labels = labels_of(log, by)
        sizes = np.bincount(_numbers(events, by), events.counts, len(labels))[: len(labels)]
        commonest = [labels[place] for place in np.argsort(-sizes, kind="stable")[:MOST_TYPES] if sizes[place]]
        found += [(f"Only {label_text(label)}", f"{by}={label}") for label in commonest]
    return found


def _numbers(events: Timeline, by: str) -> np.ndarray:
    return events.codes if by == "type" else events.owners
