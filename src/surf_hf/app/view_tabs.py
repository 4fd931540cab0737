"""The four tabs with their controls. A view is worked out when it is looked at."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.view_panel import ViewPanel
from surf_hf.app.views import anomalies, backtest, counts, ids, one_id
from surf_hf.app.views.answer import AUTOMATIC
from surf_hf.app.visit import Visit
from surf_hf.reading import EventLog

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting


class ViewTabs:
    """Lays itself out where it is made."""

    def __init__(self, model: SurFForEventForecasting, model_name: str, visit: gr.State) -> None:
        self.visit = visit
        panel = partial(ViewPanel, visit=visit, model_name=model_name)
        with gr.Tabs():
            with gr.Tab("Counts") as counts_tab:
                with gr.Row():
                    by_period = [_menu("Period", "hour", "day", "week", "month"), _horizon(), _holidays()]
                self.counts = panel("Counts", partial(counts.answer, model), by_period, ["counts"])
            with gr.Tab("Ids") as ids_tab:
                with gr.Row():
                    by_id = [_horizon(), _holidays(), gr.Checkbox(label="Time until each id ends")]
                self.ids = panel("Ids", partial(ids.answer, model), by_id, ["ids"], above_tables=self._lay_out_one_id)
            with gr.Tab("Anomalies") as anomalies_tab:
                unusual = panel("Anomalies", partial(anomalies.answer, model), [], ["anomalies"])
            with gr.Tab("Backtest") as backtest_tab:
                trust = panel("Backtest", partial(backtest.answer, model), [], ["skill", "coverage"])
        self.panels = [self.counts, self.ids, unusual, trust]

        for tab, view in zip((counts_tab, ids_tab, anomalies_tab, backtest_tab), self.panels, strict=True):
            looked = tab.select(partial(_look_at, view.name), visit, show_progress="hidden", api_visibility="private")
            self._refresh(view, looked.then)
            if view.controls:
                self._refresh(view, partial(gr.on, edits_of(view.controls), trigger_mode="always_last"))
        picked = self.ids.tables["ids"][0].select(_picked_id, None, self.chosen_id, api_visibility="private")
        self._draw_id_on(picked.then)
        self._draw_id_on(self.chosen_id.submit)

    def refresh_on(self, trigger: Callable[..., Any]) -> None:
        for view in self.panels:
            self._refresh(view, trigger)

    def cleared(self) -> dict[Any, Any]:
        return {part: update for view in self.panels for part, update in view.cleared().items()} | {self.chosen_id: ""}

    def settings_for(self, log: EventLog | None) -> dict[Any, Any]:
        """The controls as a new log starts with them."""
        settings: dict[Any, Any] = {part: part.value or "" for view in self.panels for part in view.controls}
        return settings | self.remaining_for(log)

    def remaining_for(self, log: EventLog | None) -> dict[Any, bool]:
        return {self.ids.controls[-1]: log is not None and ids.ids_end(log)}

    def _refresh(self, view: ViewPanel, trigger: Callable[..., Any]) -> None:
        refreshed = view.refresh_on(trigger)
        if view is self.ids:
            self._draw_id_on(refreshed.then)

    def _lay_out_one_id(self) -> None:
        self.chosen_id = gr.Textbox(label="One id: type it, or click its row below", max_lines=1)
        self.id_words = gr.HTML(elem_id="one-id-words", js_on_load=None)
        self.id_chart = gr.Plot(show_label=False, elem_id="one-id-chart")

    def _draw_id_on(self, trigger: Callable[..., Any]) -> None:
        outputs = [self.chosen_id, self.id_words, self.id_chart]
        trigger(_draw_id, [self.visit, self.chosen_id], outputs, show_progress="hidden", api_visibility="private")


def edits_of(controls: Any) -> list[Any]:
    """The events by which a visitor, and not the page, has finished changing one of the controls."""
    return [
        event
        for control in controls
        for event in ((control.submit, control.blur) if isinstance(control, gr.Textbox) else (control.input,))
    ]


def _menu(label: str, *choices: str) -> gr.Dropdown:
    return gr.Dropdown([AUTOMATIC, *choices], value=AUTOMATIC, label=label, allow_custom_value=True, min_width=130)


def _horizon() -> gr.Dropdown:
    return _menu("How far ahead", "24h", "3d", "7d", "14d", "30d", "90d", "365d")


def _holidays() -> gr.Textbox:
    return gr.Textbox(label="Public holidays", placeholder="A country, such as US", max_lines=1, min_width=130)


def _look_at(name: str, visit: Visit) -> None:
    visit.view = name


def _picked_id(event: gr.SelectData) -> str:
    return str(event.row_value[0])


def _draw_id(visit: Visit, name: str) -> Any:
    if visit.opened is None or "Ids" not in visit.answers:
        return gr.skip()
    table = visit.answers["Ids"].tables["ids"]
    name = name or table.shown["Id"].iloc[0]
    try:
        sentence, figure = one_id.picture(visit.opened.log, table.full, name)
    except Exception as error:
        return name, messages.failure(error), None
    return name, messages.paragraphs([sentence], "plain"), figure
