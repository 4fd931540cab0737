"""XES, the XML format of process mining. A trace's attributes get the usual "case:" prefix."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from xml.parsers import expat

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.formats.records import from_records
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable

_CASE = "case:concept:name"
_MOST_TRACE_ATTRIBUTES = 200


class _Collector:
    def __init__(self, parser: Any) -> None:
        self.parser = parser
        self.open_tags: list[str] = []
        self.events: list[dict[str, str]] = []
        self.lines: list[int] = []
        self.trace: dict[str, str] = {}
        self.first_of_trace = 0
        self.traces = 0
        self.empty_traces = 0
        self.names: set[str] = set()
        self.repeated_name: str | None = None

    def start(self, qualified_tag: str, attributes: dict[str, str]) -> None:
        tag = qualified_tag.rpartition(":")[2]
        parent = self.open_tags[-1] if self.open_tags else None
        self.open_tags.append(tag)
        if parent is None and tag != "log":
            raise InputError(f"Only XES is read among XML formats, and this starts with <{tag}>, not <log>.")
        if tag == "trace":
            self.trace, self.first_of_trace = {_CASE: f"trace {self.traces}"}, len(self.events)
            self.traces += 1
        elif tag == "event":
            self.events.append({})
            self.lines.append(self.parser.CurrentLineNumber)
        elif "key" in attributes and parent == "event":
            self.events[-1][attributes["key"]] = attributes.get("value", "")
        elif "key" in attributes and parent == "trace" and self._has_room_for(attributes["key"]):
            self.trace[f"case:{attributes['key']}"] = attributes.get("value", "")

    def _has_room_for(self, key: str) -> bool:
        """Every event gets a copy of its trace's attributes."""
        return len(self.trace) < _MOST_TRACE_ATTRIBUTES or key == "concept:name"

    def end(self, _: str) -> None:
        if self.open_tags.pop() == "trace":
            self.empty_traces += self.first_of_trace == len(self.events)
            if self.trace[_CASE] in self.names:
                self.repeated_name = self.trace[_CASE]
            self.names.add(self.trace[_CASE])
            for event in self.events[self.first_of_trace :]:
                event.update(self.trace)


def _refuse_entity(name: str, *_: Any) -> None:
    raise InputError(f"The XML defines the entity {name!r}. XES has no use for entities, so they are not read.")


def read_xes(data: bytes, encoding: str | None, reading: Reading) -> RawTable:
    """`encoding` overrides the one that the file declares."""
    reading.format = "XES"
    parser = expat.ParserCreate(encoding)
    collector = _Collector(parser)
    parser.StartElementHandler, parser.EndElementHandler = collector.start, collector.end
    parser.EntityDeclHandler = _refuse_entity
    content = data.lstrip()
    skipped_lines = data.count(b"\n", 0, len(data) - len(content))
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"{reading.source} is not valid XML ({error}). If it declares the wrong encoding, pass encoding."
        ) from None
    if collector.empty_traces:
        reading.warnings.append(f"Left out {counted(collector.empty_traces, 'trace')} with no events.")
    if collector.repeated_name is not None:
        reading.warnings.append(f"Traces that share a name, such as {collector.repeated_name!r}, are one sequence.")
    table = from_records(collector.events, lambda row: f"line {collector.lines[row] + skipped_lines}")
    return replace(table, frame=table.frame.astype("str"), type_name="concept:name")
