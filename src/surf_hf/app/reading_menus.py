"""The menus that correct how a file is read."""

from __future__ import annotations

from typing import Any
from zoneinfo import available_timezones

import gradio as gr

from surf_hf.app.labels import DATE_ORDERS, LABELS, TICKED
from surf_hf.app.uploads import OpenLog
from surf_hf.reading.options import keys_of

FIND, NONE = -1, -2  # no column has these positions
COLUMN_MENUS = ("time_column", "id_column", "type_column", "value_column", "count_column")
LIST_MENUS = {
    "attribute_columns": "Such as a priority, if it was known at the time",
    "step_columns": "Such as created and closed",
    "clock_column": "Such as the time of day, if it is apart from the date",
}
ID_KINDS = {"one that comes back": False, "a case that ends": True}
TYPED_OPTIONS = {
    "time_format": "%d/%m/%Y %H:%M",
    "year": "2025",
    "sheet": "",
    "table": "",
    "split": "train",
    "separator": "; or tab",
    "decimal": ". or ,",
    "encoding": "cp1252",
}


class ReadingMenus:
    """Lays the menus out where it is made."""

    def __init__(self) -> None:
        self.controls: dict[str, Any] = {}

        def menu(option: str, *choices: str) -> None:
            listed: list[Any] = [("Automatic", FIND), *choices]
            self.controls[option] = gr.Dropdown(listed, value=FIND, label=LABELS[option], interactive=True)

        for option in (*COLUMN_MENUS, "remaining"):
            menu(option)
        for option, info in LIST_MENUS.items():
            self.controls[option] = gr.Dropdown([], multiselect=True, label=LABELS[option], info=info, interactive=True)
        menu("timezone", *sorted(available_timezones()))
        menu("dayfirst", *DATE_ORDERS)
        for option in TICKED:
            self.controls[option] = gr.Checkbox(label=LABELS[option])
        with gr.Accordion("More ways to read the file", open=False):
            menu("time_unit", "ns", "us", "ms", "s", "min", "h", "d", "w")
            for option, example in TYPED_OPTIONS.items():
                self.controls[option] = gr.Textbox(label=LABELS[option], placeholder=example, max_lines=1)

    def defaults(self) -> dict[str, Any]:
        return {option: control.value or _empty(control) for option, control in self.controls.items()}

    def updates(self, values: dict[str, Any], columns: dict[str, str], opened: OpenLog | None) -> dict[Any, Any]:
        """Sets the menus to `values`, with the file's columns to choose from and what the reader found among them."""
        found: dict[str, str | None] = {}
        if opened is not None:
            reading = opened.log.reading
            found = {option: getattr(reading, option) for option in COLUMN_MENUS if hasattr(reading, option)}
            found["time_column"] = " + ".join(reading.time_columns)
            found["remaining"] = next(kind for kind, ends in ID_KINDS.items() if ends == opened.are_cases)
        updates = {self.controls[option]: gr.update(value=value) for option, value in values.items()}
        for option in (*COLUMN_MENUS, "remaining"):
            is_found = values[option] == FIND and option in found
            choices: list[tuple[str, str | int]] = [
                (f"Auto: {found[option] or 'none'}" if is_found else "Automatic", FIND)
            ]
            choices += [("None", NONE)] * (option not in ("time_column", "remaining"))
            choices += [(kind, kind) for kind in ID_KINDS] if option == "remaining" else columns.items()
            if values[option] not in [key for _, key in choices]:  # of another sheet, say
                choices.append((str(values[option]), values[option]))
            updates[self.controls[option]] = gr.update(choices=choices, value=values[option])
        for option in LIST_MENUS:
            absent = [(name, name) for name in values[option] or () if name not in columns.values()]
            updates[self.controls[option]] = gr.update(choices=[*columns.items(), *absent], value=values[option])
        return updates


def _empty(control: Any) -> bool | str | list[str]:
    if isinstance(control, gr.Dropdown):
        return []
    return False if isinstance(control, gr.Checkbox) else ""


def reading_options(values: dict[str, Any]) -> dict[str, Any]:
    """The menus' values as options of `Upload.read`."""
    options: dict[str, Any] = {}
    for option, value in values.items():
        if not (value is None or value is False or value in ("", FIND, [])):
            options[option] = False if value == NONE else value
    if rest := keys_of(options.pop("clock_column", None)):
        options["time_column"] = [*keys_of(options.get("time_column")), *rest]
    for option, meanings in (("dayfirst", DATE_ORDERS), ("remaining", ID_KINDS)):
        if option in options:
            options[option] = meanings[options[option]]
    if options.get("year", "").strip().isdecimal():
        options["year"] = int(options["year"])
    return options
