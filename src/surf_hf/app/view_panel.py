"""The part of a tab that shows an answer: its words, chart, table with its downloads, and Python."""

from __future__ import annotations

from functools import partial
from typing import Any

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.cells import grid
from surf_hf.app.downloads import SAVE_IN_BROWSER, csv_text, readable_csv_text
from surf_hf.app.views.answer import Answer
from surf_hf.app.visit import IN_TURN, Visit

MOST_ROWS = 2000
NO_LONGER_HELD = "This table is no longer held. Send the file again."


class ViewPanel:
    """Lays itself out where it is made. With a `closer_label`, a row can be picked for a closer look."""

    def __init__(self, name: str, visit: gr.State, closer_label: str | None = None) -> None:
        self.name, self.visit = name, visit
        self.words = gr.HTML(elem_id=f"{name}-words", min_height=56, js_on_load=None)
        with gr.Column(visible=False) as self.results:
            self.chart = gr.Plot(show_label=False, elem_id=f"{name}-chart")
            with gr.Column() as self.listing:
                self.grid = gr.Dataframe(interactive=False, max_height=380, buttons=[], elem_id=f"{name}-table")
                with gr.Row():
                    self._download_button("Download this table", is_full=False)
                    self._download_button("Download the full table", is_full=True)
            self.outputs: list[Any] = [self.words, self.results, self.chart, self.listing, self.grid]
            self.closer = self._lay_out_closer(closer_label) if closer_label else {}
            self.notes = gr.HTML(elem_id=f"{name}-notes", js_on_load=None)
            with gr.Accordion("The Python that gives this", open=False):
                self.code = gr.Code(
                    language="python",
                    show_label=False,
                    lines=3,
                    wrap_lines=True,
                    show_line_numbers=False,
                    buttons=["copy"],
                    interactive=False,
                    elem_id=f"{name}-python",
                )
        self.outputs += [self.notes, self.code, *self.closer]

    def cleared(self, words: str = "") -> dict[Any, Any]:
        return {self.words: words, self.results: gr.update(visible=False)}

    def showing(self, answer: Answer, cautions: list[str], model_name: str) -> dict[Any, Any]:
        rows, notes = 0 if answer.table is None else len(answer.table.shown), list(answer.notes)
        if rows > MOST_ROWS:
            notes.insert(0, f"The table shows the first {MOST_ROWS:,} of {rows:,} rows. The downloads have all.")
        words = messages.paragraphs([answer.headline], "headline") + messages.paragraphs(answer.details, "plain")
        updates: dict[Any, Any] = {
            self.words: words + messages.cautions(cautions),
            self.results: gr.update(visible=True),
            self.chart: gr.update(value=answer.figure, visible=answer.figure is not None),
            self.listing: gr.update(visible=rows > 0),
            self.notes: messages.paragraphs(notes),
            self.code: answer.script(model_name),
            **{part: dict(update) for part, update in self.closer.items()},
        }
        if self.closer:
            updates[self.closer_section] = gr.update(visible=answer.closer is not None)
        if answer.table is not None and rows:
            shown = answer.table.shown.head(MOST_ROWS)
            kinds = ["number" if kind.kind in "iufm" else "str" for kind in shown.dtypes]
            updates[self.grid] = gr.update(value=grid(shown), datatype=kinds)
            updates[self.notes] += self._heading_style(kinds)
        return updates

    def _heading_style(self, kinds: list[str]) -> str:
        """Gradio styles cells but not their headings, which belong at the right of a column of numbers."""
        places = ", ".join(f'[data-heading="{place}"]' for place, kind in enumerate(kinds) if kind == "number")
        return (
            f"<style>#{self.name}-table :is({places}) {{ --heading-side: right; --heading-flow: row-reverse; }}</style>"
        )

    def _lay_out_closer(self, label: str) -> dict[Any, Any]:
        """Its parts, as they are before any row is picked."""
        with gr.Column() as self.closer_section:
            key = gr.Textbox(label=label, max_lines=1)
            words = gr.HTML(elem_id=f"{self.name}-closer-words", min_height=24, js_on_load=None)
            chart = gr.Plot(show_label=False, visible=False, elem_id=f"{self.name}-closer-chart")
        shown: dict[str, Any] = {"outputs": [key, words, chart], "show_progress_on": words, **IN_TURN}
        self.grid.select(self._look_at_row, self.visit, trigger_mode="always_last", scroll_to_output=True, **shown)
        key.submit(self._look_closer, [self.visit, key], **shown)
        blank = gr.update(value="")
        return {self.closer_section: {}, key: blank, words: blank, chart: gr.update(visible=False)}

    def _look_at_row(self, visit: Visit, event: gr.SelectData) -> Any:
        return self._look_closer(visit, str(event.row_value[0]))

    def _look_closer(self, visit: Visit, key: str) -> Any:
        if self.name not in visit.answers or (closer := visit.answers[self.name].closer) is None or not key:
            return gr.skip()
        try:
            sentence, figure = closer(key)
        except Exception as error:
            return key, messages.failure(error), gr.update(visible=False)
        return key, messages.paragraphs([sentence], "plain"), gr.update(value=figure, visible=True)

    def _download_button(self, title: str, *, is_full: bool) -> None:
        button, file = gr.Button(title, size="md", elem_classes="surf-fit"), gr.JSON(visible=False)
        as_file = partial(self._as_file, is_full=is_full)
        made = button.click(as_file, self.visit, file, show_progress="hidden", api_visibility="private")
        made.success(None, file, js=SAVE_IN_BROWSER)

    def _as_file(self, visit: Visit, *, is_full: bool) -> dict[str, str]:
        if self.name not in visit.answers or (table := visit.answers[self.name].table) is None:
            raise gr.Error(NO_LONGER_HELD, print_exception=False)
        if is_full:
            return {"name": f"{table.name}_full.csv", "text": csv_text(table.full)}
        return {"name": f"{table.name}.csv", "text": readable_csv_text(table.shown)}
