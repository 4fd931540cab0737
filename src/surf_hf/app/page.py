"""The page: at the side, where files come in and how they are read; beside that, the views."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.calendar_menus import CalendarMenus
from surf_hf.app.guards import refuse_addresses
from surf_hf.app.reading_menus import ReadingMenus, reading_options
from surf_hf.app.uploads import Upload
from surf_hf.app.view_tabs import ViewTabs, edits_of
from surf_hf.app.visit import IN_TURN, Visit

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting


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
