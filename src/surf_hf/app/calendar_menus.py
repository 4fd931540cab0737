"""The controls for what a log cannot show: holidays, closed days and drivers. Every view uses them."""

from __future__ import annotations

from typing import Any

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.guards import refuse_addresses
from surf_hf.app.labels import LABELS
from surf_hf.app.uploads import OpenDrivers
from surf_hf.app.visit import Visit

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
