"""The page: at the side, where files come in and how they are read; beside that, the views."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final
from zoneinfo import available_timezones

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.tabs import ViewTabs, edits_of
from surf_hf.app.uploads import OpenDrivers, OpenLog, Upload
from surf_hf.app.visit import IN_TURN, Visit
from surf_hf.app.wording import DATE_ORDERS, LABELS, TICKED
from surf_hf.reading.options import keys_of

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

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


ABOUT_DRIVERS = (
    "A file with a date column, and a column for each thing that moves the counts, such as a promotion or the weather. "
    "It covers past and coming days. A bare list of promotion days will do."
)


class CalendarMenus:
    """Lays itself out where it is made."""

    def __init__(self) -> None:
        title = "Promotions, holidays, closed days"
        with gr.Accordion(title, open=False, visible=False, elem_classes="surf-more") as self.section:
            self.file = gr.File(label=LABELS["drivers"], height=84, elem_id="drivers", elem_classes="surf-drop")
            refuse_addresses(self.file)
            self.report = gr.HTML(elem_id="drivers-report", js_on_load=None)
            self.remove = gr.Button("Remove the drivers", size="sm", visible=False)
            self.controls = {
                "holidays": gr.Textbox(label=LABELS["holidays"], placeholder="A country, such as US", max_lines=1),
                "closed": gr.Textbox(
                    label=LABELS["closed"],
                    info="Past or coming, with commas between them",
                    placeholder="2025-12-24 to 2025-12-26",
                    max_lines=1,
                ),
            }
        self.outputs = [self.section, self.file, self.report, self.remove, *self.controls.values()]

    def reset(self, holidays: str = "") -> dict[Any, Any]:
        return {self.controls["holidays"]: holidays, self.controls["closed"]: ""}

    def read(self, visit: Visit, *, is_new: bool = False) -> dict[Any, Any]:
        """Reads the visit's drivers for its log."""
        has_dates = visit.opened is not None and visit.opened.log.axis.is_datetime
        visit.drivers, report = None, messages.paragraphs([ABOUT_DRIVERS])
        if visit.opened and has_dates and visit.drivers_upload:
            try:
                visit.drivers = OpenDrivers.read(visit.drivers_upload, visit.opened)
                report = messages.drivers_report(visit.drivers)
            except Exception as error:
                report = messages.failure(error) + report
        unfolded: dict[str, Any] = {"open": bool(visit.drivers_upload)} if is_new else {}
        return {
            self.section: gr.update(visible=has_dates, **unfolded),
            self.report: report,
            self.remove: gr.update(visible=visit.drivers_upload is not None),
        }


def refuse_addresses(file: Any) -> None:
    """Gradio would download an address that is sent in place of a file. It checks a path itself."""

    async def as_sent(path: str | Path) -> str:
        if "://" in str(path):
            raise gr.Error("Send the file itself, not its address.", print_exception=False)
        return str(path)

    file.async_move_resource_to_block_cache = as_sent


@dataclass(frozen=True)
class Example:
    file: str
    menus: dict[str, Any] = field(default_factory=dict)
    drivers: str | None = None
    holidays: str = ""


EXAMPLES = {
    "Shop orders": Example("shop.csv"),
    "Cafe promotions": Example("cafe.csv", {"count_column": "count"}, "cafe_drivers.csv", "US"),
    "Help desk tickets": Example("tickets.csv"),
    "Machine alarms": Example("alarms.csv"),
}
WELCOME = (
    "<h2>Drop in a log, and see what comes next</h2>"
    "<p>It needs a row for each order, ticket or other event, with its time. It may also say whose event it was, of "
    "what type, and for how much. A table of daily counts works too.</p>"
    "<ul><li>How many are coming, and what would a promotion add?</li><li>Which customers are drifting away?</li>"
    "<li>Which tickets will miss their deadline?</li><li>What was unusual?</li></ul>"
)
# Gradio refuses a file that is too large with the one word "Error". This sees the file first, so the page can say why.
SIZE_CHECK = """for (const kind of ["change", "drop"]) document.addEventListener(kind, (event) => {
    const file = event.target.closest?.(".surf-drop") && (event.dataTransfer ?? event.target).files?.[0];
    if (!file || file.size <= props.most_bytes) return;
    event.preventDefault();
    event.stopPropagation();
    if (kind === "drop") event.target.dispatchEvent(new Event("dragleave", {bubbles: true}));
    else event.target.value = "";
    trigger("submit", {name: file.name});
}, true);"""
UNSEEN: Final = "hidden"  # but still in the page, or the tabs would miss their new titles
UNCLAIMED_SECONDS = (60, 600)  # how often to look for uploads that no page took, and the age at which they go


class Page:
    def __init__(self, model: SurFForEventForecasting, model_name: str, uploads: Path, max_upload_mb: int) -> None:
        self.uploads, self.max_upload_mb = uploads, max_upload_mb
        with gr.Blocks(
            title="SurF", analytics_enabled=False, delete_cache=UNCLAIMED_SECONDS, fill_width=True
        ) as self.blocks:
            self.visit = gr.State(Visit())
            with gr.Row(elem_id="page"):
                with gr.Column(scale=0, min_width=290, elem_id="side"):
                    self._lay_out_source()
                    self.calendar = CalendarMenus()
                    title = "How the file is read"
                    with gr.Accordion(title, open=False, visible=False, elem_classes="surf-more") as self.corrections:
                        self.menus = ReadingMenus()
                        self.choices = gr.HTML(elem_id="choices", js_on_load=None)
                with gr.Column(min_width=300, elem_id="main"):
                    self.welcome = gr.HTML(WELCOME, elem_id="welcome", js_on_load=None)
                    with gr.Column(visible=UNSEEN) as self.answers:
                        self.views = ViewTabs(model, model_name, self.visit, self.calendar.controls)
            self._listen()

    def _lay_out_source(self) -> None:
        self.size_check = gr.HTML("<h1>SurF</h1>", js_on_load=SIZE_CHECK, most_bytes=self.max_upload_mb * 2**20)
        label = f"CSV, Excel, JSON… up to {self.max_upload_mb:,} MB"
        self.file = gr.File(label=label, height=84, elem_id="upload", elem_classes="surf-drop")
        refuse_addresses(self.file)
        with gr.Row(elem_id="examples"):
            gr.HTML(messages.paragraphs(["Or try a made-up log:"]), js_on_load=None)
            self.buttons = {title: gr.Button(title, size="sm", min_width=130) for title in EXAMPLES}
        self.report = gr.HTML(elem_id="report", min_height=40, js_on_load=None)

    def _listen(self) -> None:
        controls, drivers = list(self.menus.controls.values()), self.calendar.file
        self._read_on(self.file.upload, self._open_upload, self.file)
        for title, button in self.buttons.items():
            self._read_on(button.click, partial(self._open_example, EXAMPLES[title]))
        self._read_on(partial(gr.on, edits_of(controls), trigger_mode="always_last"), self._correct, *controls)
        self._read_on(drivers.upload, self._change_drivers, drivers)
        self._read_on(self.calendar.remove.click, self._change_drivers)
        self.size_check.submit(self._too_large, self.visit, self.report, api_visibility="private")

    def _read_on(self, trigger: Callable[..., Any], read: Callable[..., Any], *inputs: Any) -> None:
        outputs = [self.file, self.report, self.choices, self.corrections, self.welcome, self.answers]
        outputs += [*self.menus.controls.values(), *self.calendar.outputs, *self.views.outputs]
        done = trigger(read, [self.visit, *inputs], outputs, show_progress_on=self.report, **IN_TURN)
        self.views.refresh_on(done.then)

    def _too_large(self, visit: Visit, file: gr.EventData) -> str:
        refusal = (
            f"{file.name} is larger than the limit of {self.max_upload_mb:,} MB. Send a part of it, compress it, "
            "or start the page with a higher --max-upload-mb."
        )
        return messages.paragraphs([refusal], "failure") + (
            messages.reading_report(visit.opened) if visit.opened else ""
        )

    def _open_upload(self, visit: Visit, path: str) -> dict[Any, Any]:
        try:
            visit.upload, visit.drivers_upload = Upload.take(path, self.uploads), None
        except Exception as error:
            return {self.file: None, self.report: messages.failure(error)}
        menus = self.menus.defaults()
        updates = self._read(visit, visit.upload, menus, is_new=True)
        with suppress(Exception):  # the first reading, or its message, then stands
            if steps := visit.opened.unread_steps if visit.opened else visit.upload.steps_among_times():
                visit.upload.read({"step_columns": steps})
                updates = self._read(visit, visit.upload, menus | {"step_columns": steps}, is_new=True)
        return updates | self.calendar.reset() | {self.file: None}

    def _open_example(self, example: Example, visit: Visit) -> dict[Any, Any]:
        visit.upload = Upload.example(example.file)
        visit.drivers_upload = Upload.example(example.drivers) if example.drivers else None
        updates = self._read(visit, visit.upload, self.menus.defaults() | example.menus, is_new=True)
        return updates | self.calendar.reset(example.holidays)

    def _correct(self, visit: Visit, *values: Any) -> Any:
        menus = dict(zip(self.menus.controls, values, strict=True))
        if visit.upload is None:
            return {self.report: messages.paragraphs(["The file is no longer held. Send it again."], "failure")}
        return gr.skip() if reading_options(menus) == visit.options else self._read(visit, visit.upload, menus)

    def _change_drivers(self, visit: Visit, path: str | None = None) -> dict[Any, Any]:
        try:
            visit.drivers_upload = Upload.take(path, self.uploads) if path else None
        except Exception as error:
            return {self.calendar.file: None, self.calendar.report: messages.failure(error)}
        visit.forget_answers()
        return self.calendar.read(visit) | self.views.for_drivers(visit) | {self.calendar.file: None}

    def _read(self, visit: Visit, upload: Upload, menus: dict[str, Any], *, is_new: bool = False) -> dict[Any, Any]:
        visit.forget_answers()
        visit.opened, visit.options, columns, choices = None, reading_options(menus), {}, ""
        try:
            columns, opened = upload.columns(visit.options), upload.read(visit.options)
            report, choices = messages.reading_report(opened), messages.reading_choices(opened)
            visit.opened = opened
        except Exception as error:
            report = messages.paragraphs([f"{upload.name} could not be read."], "name") + messages.failure(error)
        is_doubtful = visit.opened is None or bool(visit.opened.log.reading.warnings)
        unfolded: dict[str, Any] = {"open": is_doubtful} if is_doubtful or is_new else {}
        return {
            self.report: report,
            self.choices: choices,
            self.corrections: gr.update(visible=True, **unfolded),
            self.welcome: gr.update(visible=visit.opened is None),
            self.answers: gr.update(visible=visit.opened is not None or UNSEEN),
            **self.menus.updates(menus, columns, visit.opened),
            **self.calendar.read(visit, is_new=is_new),
            **self.views.for_log(visit, is_new=is_new),
        }
