"""The page from top to bottom: where a file comes in, how it was read, and the views."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.guards import refuse_addresses
from surf_hf.app.reading_menus import ReadingMenus, reading_options
from surf_hf.app.uploads import Upload
from surf_hf.app.view_tabs import ViewTabs, edits_of
from surf_hf.app.visit import IN_TURN, Visit

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

EXAMPLES = {"Shop orders": "shop.csv", "Help desk tickets": "tickets.csv", "Machine alarms": "alarms.csv"}
INTRODUCTION = (
    "<h1>SurF</h1><p>Drop in a log with a row for each event, and see what comes next. It needs a column of times, "
    "and may have an id (whose event it is), a type and a value.</p>"
)
# Gradio refuses a file that is too large with the one word "Error". This sees the file first, so the page can say why.
SIZE_CHECK = """for (const kind of ["change", "drop"]) document.addEventListener(kind, (event) => {
    const file = event.target.closest?.("#upload") && (event.dataTransfer ?? event.target).files?.[0];
    if (!file || file.size <= props.most_bytes) return;
    event.preventDefault();
    event.stopPropagation();
    if (kind === "drop") event.target.dispatchEvent(new Event("dragleave", {bubbles: true}));
    else event.target.value = "";
    trigger("submit", {name: file.name});
}, true);"""
UNCLAIMED_SECONDS = (60, 600)  # how often to look for uploads that no page took, and the age at which they go


class Page:
    def __init__(self, model: SurFForEventForecasting, model_name: str, uploads: Path, max_upload_mb: int) -> None:
        self.max_upload_mb = max_upload_mb
        with gr.Blocks(title="SurF", analytics_enabled=False, delete_cache=UNCLAIMED_SECONDS) as self.blocks:
            self.visit = gr.State(Visit())
            size_check = gr.HTML(INTRODUCTION, js_on_load=SIZE_CHECK, most_bytes=max_upload_mb * 2**20)
            with gr.Row(equal_height=True):
                label = f"CSV, Excel, JSON, Parquet… up to {max_upload_mb:,} MB"
                self.file = gr.File(label=label, height=150, scale=3, min_width=280, elem_id="upload")
                refuse_addresses(self.file)
                with gr.Column(scale=1, min_width=220, elem_id="examples"):
                    gr.HTML(messages.paragraphs(["Or try a made-up log:"]), js_on_load=None)
                    buttons = {name: gr.Button(title, size="md") for title, name in EXAMPLES.items()}
            self.report = gr.HTML(elem_id="report", min_height=48, js_on_load=None)
            with gr.Accordion("Correct the columns, zone or date order", open=False, visible=False) as self.corrections:
                self.menus = ReadingMenus()
            with gr.Column(visible=False) as self.answers:
                self.views = ViewTabs(model, model_name, self.visit)

            controls = list(self.menus.controls.values())
            self._read_on(
                self.file.upload, lambda visit, path: self._open(visit, Upload.take, path, uploads), self.file
            )
            size_check.submit(self._too_large, self.visit, self.report, api_visibility="private")
            for name, button in buttons.items():
                self._read_on(button.click, partial(self._open_example, name))
            self._read_on(partial(gr.on, edits_of(controls), trigger_mode="always_last"), self._correct, *controls)

    def _read_on(self, trigger: Callable[..., Any], read: Callable[..., Any], *inputs: Any) -> None:
        outputs = [self.file, self.report, self.corrections, self.answers, *self.menus.controls.values()]
        outputs += [*self.views.cleared(), *self.views.settings_for(None)]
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

    def _open_example(self, name: str, visit: Visit) -> dict[Any, Any]:
        return self._open(visit, Upload.example, name)

    def _open(self, visit: Visit, get: Callable[..., Upload], *source: Any) -> dict[Any, Any]:
        try:
            visit.upload = get(*source)
        except Exception as error:
            return {self.file: None, self.report: messages.failure(error)}
        updates = self._read(visit, visit.upload, self.menus.defaults())
        return updates | self.views.settings_for(visit.log) | {self.file: None}

    def _correct(self, visit: Visit, *values: Any) -> Any:
        menus = dict(zip(self.menus.controls, values, strict=True))
        if visit.upload is None:
            return {self.report: messages.paragraphs(["The file is no longer held. Send it again."], "failure")}
        if reading_options(menus) == visit.options:
            return gr.skip()
        return self._read(visit, visit.upload, menus) | self.views.remaining_for(visit.log)

    def _read(self, visit: Visit, upload: Upload, menus: dict[str, Any]) -> dict[Any, Any]:
        visit.forget_log()
        visit.options, columns = reading_options(menus), {}
        try:
            columns = upload.columns(visit.options)
            visit.opened = upload.read(visit.options)
            report = messages.reading_report(visit.opened)
        except Exception as error:
            report = messages.paragraphs([f"{upload.name} could not be read."], "headline") + messages.failure(error)
        is_doubtful = visit.opened is None or bool(visit.opened.log.reading.warnings)
        return {
            self.report: report,
            self.corrections: gr.update(visible=True, open=True) if is_doubtful else gr.update(visible=True),
            self.answers: gr.update(visible=visit.opened is not None),
            **self.menus.updates(menus, columns, visit.opened.log.reading if visit.opened else None),
            **self.views.cleared(),
        }
