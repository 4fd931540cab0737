"""The part of a tab that shows an answer: its words, chart, table with its downloads, and Python."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.tables import SAVE_IN_BROWSER, csv_text, grid, readable_csv_text
from surf_hf.app.views import anomalies, backtest, cases, counts, customers, effects, parts
from surf_hf.app.views.answer import Answer
from surf_hf.app.views.asked import Asked
from surf_hf.app.visit import IN_TURN, Visit
from surf_hf.app.what_if import changes
from surf_hf.app.wording import AUTOMATIC, LABELS

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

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


# A menu takes the first label that holds what was typed, so none of these may hold "4d" or "4 days".
HORIZONS = [(f"{days}\N{NO-BREAK SPACE}day{'s' * (days > 1)}", f"{days}d") for days in (1, 3, 7, 14, 30, 90, 365)]
NO_CHANGE = "nothing changes"


@dataclass
class View:
    tab: gr.Tab
    answer: Callable[..., Answer]  # takes an `Asked`, and the value of each control by its name
    controls: dict[str, Any] = field(default_factory=dict)
    panel: ViewPanel = field(init=False)


class ViewTabs:
    """Lays itself out where it is made. `shared` are the controls that every view reads."""

    def __init__(
        self, model: SurFForEventForecasting, model_name: str, visit: gr.State, shared: dict[str, Any]
    ) -> None:
        self.model, self.model_name, self.visit, self.shared = model, model_name, visit, shared
        self.views: dict[str, View] = {}
        with gr.Tabs(overflow_behavior="wrap"):
            self._lay_out()
        own = [control for view in self.views.values() for control in view.controls.values()]
        self.controls = [*shared.values(), *own]
        self.outputs = [self.views["ids"].tab, *own]
        self.outputs += [part for view in self.views.values() for part in view.panel.cleared()]
        for name, view in self.views.items():
            self.refresh_on(partial(view.tab.select, trigger_mode="multiple"), name)
        self.refresh_on(partial(gr.on, edits_of(self.controls), trigger_mode="always_last"))

    def _lay_out(self) -> None:
        with self._view("counts", "How many are coming?", counts.answer) as controls:
            controls["part"] = _choice(LABELS["by"], parts.ALL)
            controls["freq"] = _menu("freq", "hour", "day", "week", "month")
            controls["horizon"] = _menu("horizon", *HORIZONS)
            controls["change"] = _choice(LABELS["change"], "", visible=False)
            controls["days"] = gr.Textbox("", label=LABELS["change_days"], max_lines=1, min_width=215, visible=False)
        with self._view("effects", "What moves the counts?", effects.answer) as controls:
            controls["part"] = _choice(LABELS["by"], parts.ALL)
        with self._view("ids", "Who comes back?", _ids_answer, "A closer look: click a row, or type an id") as controls:
            controls["horizon"] = _menu("horizon", *HORIZONS)
            controls["listed"] = gr.Radio(customers.LISTS, value=customers.EVERYONE, label="List", min_width=260)
            controls["deadline"] = gr.Textbox("", label=LABELS["deadline"], placeholder="10d or 48h", max_lines=1)
            controls["with_quiet"] = gr.Checkbox(False, label=cases.QUIET_LABEL, min_width=260)
        with self._view("anomalies", "What was unusual?", anomalies.answer, "A closer look: click a row"):
            pass
        with self._view("backtest", "Can I trust it?", backtest.answer) as controls:
            controls["horizon"] = _menu("horizon", *HORIZONS)
            shares = [(f"the last {share:.0%}", share) for share in backtest.HOLDOUTS]
            controls["holdout"] = gr.Dropdown(shares, value=backtest.HOLDOUT, label=LABELS["holdout"], min_width=140)

    @contextmanager
    def _view(
        self, name: str, title: str, answer: Callable[..., Answer], closer_label: str | None = None
    ) -> Iterator[dict[str, Any]]:
        with gr.Tab(title) as tab:
            view = self.views[name] = View(tab, answer)
            with gr.Row(elem_classes="surf-controls"):
                yield view.controls
            view.panel = ViewPanel(name, self.visit, closer_label)

    def refresh_on(self, trigger: Callable[..., Any], name: str | None = None) -> None:
        """Of the view called `name`, which is then the one that is looked at, or else of that one."""
        panels = [view.panel for each, view in self.views.items() if name in (None, each)]

        def refresh(visit: Visit, progress: gr.Progress = gr.Progress(track_tqdm=True), *values: Any) -> Any:  # noqa: B008
            visit.view = name or visit.view
            if visit.opened is None and (visit.upload or name == "counts"):  # the first tab is selected on loading
                return gr.skip()
            return self._refresh(visit, progress, dict(zip(self.controls, values, strict=True)))

        outputs, words = [part for panel in panels for part in panel.outputs], [panel.words for panel in panels]
        trigger(refresh, [self.visit, *self.controls], outputs, show_progress_on=words, **IN_TURN)

    def for_log(self, visit: Visit, *, is_new: bool) -> dict[Any, Any]:
        """The tabs and controls that suit the log. A new one also starts from their defaults."""
        updates = {part: update for view in self.views.values() for part, update in view.panel.cleared().items()}
        own = {(name, key): part for name, view in self.views.items() for key, part in view.controls.items()}
        settings: dict[Any, dict[str, Any]] = {
            key: {"value": part.value} if is_new else {} for key, part in own.items()
        }
        if (opened := visit.opened) is not None:
            log, are_cases = opened.log, opened.are_cases
            first = parts.NEW if are_cases else parts.ALL
            settings["counts", "part"] = {"choices": parts.choices(opened), "value": first}
            settings["effects", "part"] = {"choices": parts.choices(opened, singly=True), "value": parts.ALL}
            shown = {"horizon": not are_cases, "listed": not are_cases and len(log) > 1}
            for key in self.views["ids"].controls:
                settings["ids", key]["visible"] = shown.get(key, are_cases)
            settings["ids", "with_quiet"] = cases.quiet_setting(opened) if are_cases else {"visible": False}
            updates[self.views["ids"].tab] = gr.update(label=(cases if are_cases else customers).title(opened))
        return updates | {own[key]: gr.update(**each) for key, each in settings.items()} | self.for_drivers(visit)

    def for_drivers(self, visit: Visit) -> dict[Any, Any]:
        controls = self.views["counts"].controls
        titles = list(changes(visit.drivers.drivers)) if visit.drivers else []
        choices = [(NO_CHANGE, ""), *zip(titles, titles, strict=True)]
        days = counts.coming_days(visit.opened) if visit.opened and titles else ""
        return {
            controls["change"]: gr.update(choices=choices, value="", visible=bool(titles)),
            controls["days"]: gr.update(value=days, visible=bool(titles)),
        }

    def _refresh(self, visit: Visit, progress: gr.Progress, values: dict[Any, Any]) -> Any:
        name, view, opened = visit.view, self.views[visit.view], visit.opened
        if opened is None:
            return view.panel.cleared(messages.paragraphs([NO_LONGER_HELD], "failure"))
        shared, own = ({key: values[part] for key, part in each.items()} for each in (self.shared, view.controls))
        if visit.settings.get(name) == (shared, own):
            return gr.skip()
        progress((0, None), desc=f"Working through {opened.nouns.event.counted(opened.events.event_count)}", unit="")
        visit.settings[name] = shared, own
        visit.answers.pop(name, None)
        try:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                answer = view.answer(Asked(self.model, opened, visit.drivers, **shared), **own)
            cautions = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
            visit.answers[name] = answer
            return view.panel.showing(answer, cautions, self.model_name)
        except Exception as error:
            return view.panel.cleared(messages.failure(error))


def edits_of(controls: Any) -> list[Any]:
    """The events by which a visitor, and not the page, has finished changing one of the controls."""
    return [
        event
        for control in controls
        for event in ((control.submit, control.blur) if isinstance(control, gr.Textbox) else (control.input,))
    ]


def _ids_answer(asked: Asked, horizon: str, listed: str, deadline: str, with_quiet: bool) -> Answer:
    if asked.opened.are_cases:
        return cases.answer(asked, deadline, with_quiet)
    return customers.answer(asked, horizon, listed)


def _menu(option: str, *choices: str | tuple[str, str]) -> gr.Dropdown:
    """One that also takes what is typed."""
    listed = [AUTOMATIC, *choices]
    return gr.Dropdown(listed, value=AUTOMATIC, label=LABELS[option], allow_custom_value=True, min_width=140)


def _choice(label: str, first: str, *, visible: bool = True) -> gr.Dropdown:
    """One that each log fills."""
    return gr.Dropdown([first], value=first, label=label, min_width=190, interactive=True, visible=visible)
