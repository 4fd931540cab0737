"""The menus that correct how a file is read. Each names its option of `load_events`, as the reader's messages do."""

from __future__ import annotations

from typing import Any
from zoneinfo import available_timezones

import gradio as gr

from surf_hf.reading import Reading

FIND, NONE = -1, -2  # no column has these positions
COLUMN_MENUS = ("time_column", "id_column", "type_column", "value_column", "clock_column", "count_column")
LIST_MENUS = {"step_columns": "Steps of one row", "attribute_columns": "What describes an id"}
DATE_ORDERS = {"day first": True, "month first": False}
TYPED_OPTIONS = {
    "time_format": ("Date pattern", "%d/%m/%Y %H:%M"),
    "year": ("Year, if dates have none", "2025"),
    "sheet": ("Sheet of a workbook", ""),
    "table": ("Table of a database", ""),
    "split": ("Split of a data set", "train"),
    "separator": ("Separator", "; or tab"),
    "decimal": ("Decimal mark", ". or ,"),
    "encoding": ("Encoding", "cp1252"),
}


class ReadingMenus:
    """Lays the menus out where it is made."""

    def __init__(self) -> None:
        def menu(label: str, option: str, choices: list[Any]) -> gr.Dropdown:
            listed = [("Automatic", FIND), *choices]
            return gr.Dropdown(listed, value=FIND, label=label, info=option, min_width=130, interactive=True)

        self.controls: dict[str, Any] = {}
        with gr.Row():
            for label in ("Time", "Id", "Type", "Value"):
                option = f"{label.lower()}_column"
                self.controls[option] = menu(label, option, [])
            self.controls["timezone"] = menu("Time zone", "timezone", sorted(available_timezones()))
            orders = [("Day first: 31/12", "day first"), ("Month first: 12/31", "month first")]
            self.controls["dayfirst"] = menu("Date order", "dayfirst", orders)
        with gr.Accordion("More ways to read the file", open=False):
            with gr.Row():
                self.controls["clock_column"] = menu("Time of day, if apart", "second of time_column", [])
                self.controls["count_column"] = menu("Events in a row", "count_column", [])
                units = ["ns", "us", "ms", "s", "min", "h", "d", "w"]
                self.controls["time_unit"] = menu("Unit of plain numbers", "time_unit", units)
                for option, label in {"skip_bad_rows": "Skip bad rows", "merge_ties": "Merge an id's ties"}.items():
                    self.controls[option] = gr.Checkbox(label=label, info=option, min_width=140)
            with gr.Row():
                for option, label in LIST_MENUS.items():
                    self.controls[option] = gr.Dropdown(
                        [], multiselect=True, label=label, info=option, interactive=True
                    )
            with gr.Row():
                for option, (label, example) in TYPED_OPTIONS.items():
                    self.controls[option] = gr.Textbox(
                        label=label, info=option, placeholder=example, min_width=200, max_lines=1
                    )

    def defaults(self) -> dict[str, Any]:
        return {option: control.value or _empty(control) for option, control in self.controls.items()}

    def updates(self, values: dict[str, Any], columns: dict[str, str], reading: Reading | None) -> dict[Any, Any]:
        """Sets the menus to `values`, with the file's columns to choose from and what the reader found among them."""
        found: dict[str, str | None] = {}
        if reading is not None:
            found = {option: getattr(reading, option) for option in COLUMN_MENUS if hasattr(reading, option)}
            found["time_column"] = " + ".join(reading.time_columns)
        updates = {self.controls[option]: gr.update(value=value) for option, value in values.items()}
        for option in COLUMN_MENUS:
            is_found = values[option] == FIND and option in found
            choices: list[tuple[str, str | int]] = [
                (f"Auto: {found[option] or 'none'}" if is_found else "Automatic", FIND)
            ]
            choices += [("None", NONE)] * (option in ("id_column", "type_column", "value_column"))
            choices += columns.items()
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
    """The menus' values as options of `load_events`."""
    options: dict[str, Any] = {}
    for option, value in values.items():
        if not (value is None or value is False or value in ("", FIND, [])):
            options[option] = False if value == NONE else value
    if (clock := options.pop("clock_column", None)) is not None:
        options["time_column"] = [options["time_column"], clock] if "time_column" in options else clock
    if "dayfirst" in options:
        options["dayfirst"] = DATE_ORDERS[options["dayfirst"]]
    if options.get("year", "").strip().isdecimal():
        options["year"] = int(options["year"])
    return options
