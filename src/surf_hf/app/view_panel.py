"""The part of a tab that shows an answer: its words, chart, tables with their downloads, and Python."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import gradio as gr
import pandas as pd

from surf_hf.app import messages
from surf_hf.app.downloads import SAVE_IN_BROWSER, csv_text
from surf_hf.app.views.answer import Answer
from surf_hf.app.visit import IN_TURN, Visit

MOST_ROWS = 5000


class ViewPanel:
    """Lays itself out where it is made. `ask` takes the open log and the values of `controls`."""

    def __init__(
        self,
        name: str,
        ask: Callable[..., Answer],
        controls: Sequence[Any],
        tables: Sequence[str],
        visit: gr.State,
        model_name: str,
        above_tables: Callable[[], None] = lambda: None,
    ) -> None:
        self.name, self.ask, self.controls, self.visit, self.model_name = name, ask, controls, visit, model_name
        self.words = gr.HTML(elem_id=f"{name.lower()}-words", min_height=72, js_on_load=None)
        self.tables: dict[str, tuple[gr.Dataframe, gr.Button]] = {}
        with gr.Column(visible=False) as self.results:
            self.chart = gr.Plot(show_label=False, elem_id=f"{name.lower()}-chart")
            above_tables()
            for table in tables:
                grid = gr.Dataframe(interactive=False, max_height=380, buttons=[], elem_id=f"{table}-table")
                self.tables[table] = grid, self._download_button(table)
            self.code = gr.Code(
                language="python",
                label="The Python that gives this",
                lines=3,
                wrap_lines=True,
                show_line_numbers=False,
                buttons=["copy"],
                interactive=False,
                elem_id=f"{name.lower()}-python",
            )

    def refresh_on(self, trigger: Callable[..., Any]) -> Any:
        outputs = [self.words, self.results, self.chart, self.code]
        outputs += [part for parts in self.tables.values() for part in parts]
        return trigger(self._refresh, [self.visit, *self.controls], outputs, show_progress_on=self.words, **IN_TURN)

    def cleared(self) -> dict[Any, Any]:
        return {self.words: "", self.results: gr.update(visible=False)}

    def _refresh(self, visit: Visit, progress: gr.Progress = gr.Progress(track_tqdm=True), *settings: Any) -> Any:  # noqa: B008
        if visit.opened is None or visit.view != self.name or visit.settings.get(self.name) == settings:
            return gr.skip()
        progress((0, None), desc=f"Working through {messages.counted(len(visit.opened.log.times), 'event')}", unit="")
        visit.settings[self.name] = settings
        visit.answers.pop(self.name, None)
        try:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                answer = visit.answers[self.name] = self.ask(visit.opened, *settings)
        except Exception as error:
            return self.cleared() | {self.words: messages.failure(error)}
        cautions = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, UserWarning))
        return self._showing(answer, list(cautions))

    def _showing(self, answer: Answer, cautions: list[str]) -> dict[Any, Any]:
        details = list(answer.details)
        updates: dict[Any, Any] = {}
        for name, (grid, button) in self.tables.items():
            shown = answer.tables[name].shown if name in answer.tables else pd.DataFrame()
            if len(shown) > MOST_ROWS:
                details.append(f"The table shows the first {MOST_ROWS:,} of {len(shown):,} rows. The download has all.")
            kinds = ["number" if kind.kind in "iuf" else "str" for kind in shown.dtypes]
            cells = shown.head(MOST_ROWS).astype(object)
            cells = cells.where(cells.notna(), None)
            updates[grid] = gr.update(value=cells, datatype=kinds, visible=not shown.empty)
            updates[button] = gr.update(visible=not shown.empty)
        words = messages.paragraphs([answer.headline], "headline") + messages.paragraphs(cautions, "warning")
        return updates | {
            self.words: words + messages.paragraphs(details),
            self.results: gr.update(visible=True),
            self.chart: gr.update(value=answer.figure, visible=answer.figure is not None),
            self.code: answer.script(self.model_name),
        }

    def _download_button(self, table: str) -> gr.Button:
        def as_file(visit: Visit) -> dict[str, str]:
            if self.name not in visit.answers:
                raise gr.Error("This table is no longer held. Send the file again.", print_exception=False)
            return {"name": f"{table}.csv", "text": csv_text(visit.answers[self.name].tables[table].full)}

        button, file = gr.Button(f"Download {table}.csv", size="md", elem_classes="surf-fit"), gr.JSON(visible=False)
        made = button.click(as_file, self.visit, file, show_progress="hidden", api_visibility="private")
        made.success(None, file, js=SAVE_IN_BROWSER)
        return button
