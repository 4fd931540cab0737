"""A tab for each question, with its controls and its answer. A view is worked out when it is looked at."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import gradio as gr
import pandas as pd

from surf_hf.app.tables import as_on_screen, table_html
from surf_hf.app.typed import AUTOMATIC
from surf_hf.app.uploads import OpenDrivers, OpenLog, Upload, with_warnings
from surf_hf.app.views import checks, counts, effects, ids
from surf_hf.app.views.answer import Answer, Prepared
from surf_hf.app.what_if import values_to_try
from surf_hf.app.wording import LABELS, cautions, failure, paragraphs
from surf_hf.formatting import csv_text

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

# Reading and forecasting take turns: both catch warnings, which is not safe across threads, and they share the cores.
IN_TURN: dict[str, Any] = {"concurrency_id": "work", "concurrency_limit": 1, "api_visibility": "private"}
# A menu takes the first label that holds what was typed, so none of these may hold "4d" or "4 days".
HORIZONS = [(f"{days}\N{NO-BREAK SPACE}day{'s' * (days > 1)}", f"{days}d") for days in (1, 3, 7, 14, 30, 90, 365)]
COUNTS_TITLE = "How many are coming?"
MOST_ROWS, MOST_CELLS = 1000, 15_000
NO_LONGER_HELD = "The file is no longer held. Send it again."


@dataclass
class Visit:
    """What the server holds for one open page."""

    view: str = "counts"
    upload: Upload | None = None
    options: dict[str, Any] = field(default_factory=dict)  # of the menus, when the file was last read
    first_rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    opened: OpenLog | None = None
    drivers_upload: Upload | None = None
    drivers: OpenDrivers | None = None
    prepared: Prepared | None = None
    calendar: dict[str, Any] = field(default_factory=dict)  # the controls with which it was prepared
    settings: dict[str, Any] = field(default_factory=dict)  # of each view that is up to date
    answers: dict[str, Answer] = field(default_factory=dict)

    def forget_answers(self) -> None:
        self.prepared, self.settings, self.answers = None, {}, {}


def control(kind: Any, option: str, *choices: Any, **settings: Any) -> Any:
    """Lays out the control of an option, under its title. Its class lets a message link to it."""
    settings |= {"max_lines": 1} if kind is gr.Textbox else {}
    return kind(*choices, label=LABELS[option], elem_classes=f"surf-option-{option}", interactive=True, **settings)


def edits_of(controls: Any) -> list[Any]:
    """Returns the events by which a visitor, and not the page, has finished changing one of the controls."""
    events = ((each.submit, each.blur) if isinstance(each, gr.Textbox) else (each.input,) for each in controls)
    return [event for own in events for event in own]


class Panel:
    """Lays out the place of an answer. With a `closer_label`, a row can be picked for a closer look."""

    def __init__(self, name: str, closer_label: str | None = None) -> None:
        self.name = name
        self.words = gr.HTML(elem_id=f"{name}-words", min_height=56, js_on_load=None)
        with gr.Column(visible=False) as self.results:
            self.chart = gr.Plot(show_label=False, elem_id=f"{name}-chart")
            with gr.Column() as self.listing:
                self.table = gr.HTML(elem_id=f"{name}-table", js_on_load="surf.onPick(element, trigger)")
                with gr.Row():
                    self.downloads = {
                        is_full: gr.Button(title, size="md", elem_classes="surf-download")
                        for is_full, title in ((False, "Download this table"), (True, "Download the full table"))
                    }
            self.closer = self._lay_out_closer(closer_label) if closer_label else {}
            self.notes = gr.HTML(elem_id=f"{name}-notes", js_on_load=None)
            with gr.Accordion("The Python that gives this", open=False):
                style: dict[str, Any] = {
                    "show_label": False,
                    "lines": 3,
                    "wrap_lines": True,
                    "show_line_numbers": False,
                }
                self.code = gr.Code(language="python", buttons=["copy"], interactive=False, **style)
        self.outputs: list[Any] = [self.words, self.results, self.chart, self.listing, self.table]
        self.outputs += [self.notes, self.code, *self.closer]

    def cleared(self, words: str = "") -> dict[Any, Any]:
        return {self.words: words, self.results: gr.update(visible=False)}

    def showing(self, answer: Answer, warnings: str, script: str) -> dict[Any, Any]:
        shown, notes = pd.DataFrame() if answer.table is None else answer.table.shown, list(answer.notes)
        if len(shown) > (most := min(MOST_ROWS, MOST_CELLS // max(shown.shape[1], 1))):
            notes.insert(0, f"The table shows the first {most:,} of {len(shown):,} rows. The downloads have all.")
        updates: dict[Any, Any] = {
            self.words: paragraphs([answer.headline], "headline") + paragraphs(answer.details, "plain") + warnings,
            self.results: gr.update(visible=True),
            self.chart: gr.update(value=answer.figure, visible=answer.figure is not None),
            self.listing: gr.update(visible=len(shown) > 0),
            self.table: table_html(shown.head(most), can_pick=answer.closer is not None),
            self.notes: paragraphs(notes),
            self.code: script,
            **{part: dict(update) for part, update in self.closer.items()},
        }
        return updates | ({self.closer_section: gr.update(visible=answer.closer is not None)} if self.closer else {})

    def _lay_out_closer(self, label: str) -> dict[Any, Any]:
        """Returns its parts, as they are before any row is picked."""
        with gr.Column() as self.closer_section:
            self.key = gr.Textbox(label=label, max_lines=1)
            self.closer_words = gr.HTML(elem_id=f"{self.name}-closer-words", min_height=24, js_on_load=None)
            self.closer_chart = gr.Plot(show_label=False, visible=False, elem_id=f"{self.name}-closer-chart")
        blank, hidden = gr.update(value=""), gr.update(visible=False)
        return {self.closer_section: {}, self.key: blank, self.closer_words: blank, self.closer_chart: hidden}

    def closer_look(self, answer: Answer | None, key: str) -> dict[Any, Any]:
        if answer is None or (closer := answer.closer) is None or not key:
            return {}
        try:
            (sentence, figure), _ = with_warnings(lambda: closer(key))  # they are beside the table already
            words, chart = paragraphs([sentence], "plain"), gr.update(value=figure, visible=True)
        except Exception as error:
            words, chart = failure(error), gr.update(visible=False)
        return {self.key: key, self.closer_words: words, self.closer_chart: chart}


@dataclass
class View:
    tab: gr.Tab
    answer: Callable[..., Answer]  # takes a `Prepared`, and the value of each control by its name
    controls: dict[str, Any] = field(default_factory=dict)
    panel: Panel = field(init=False)


class Tabs:
    """Lays itself out where it is made. `calendar` has the controls with which the forecaster is prepared."""

    def __init__(
        self, model: SurFForEventForecasting, model_name: str, visit: gr.State, calendar: dict[str, Any]
    ) -> None:
        self.model, self.model_name, self.visit, self.calendar = model, model_name, visit, calendar
        self.views: dict[str, View] = {}
        with gr.Tabs(overflow_behavior="wrap"):
            self._lay_out()
        self.own = list(dict.fromkeys(part for view in self.views.values() for part in view.controls.values()))
        self.controls, self.file = [*calendar.values(), *self.own], gr.JSON(visible=False)
        self.outputs = [self.views["ids"].tab, *self.own]
        self.outputs += [part for view in self.views.values() for part in view.panel.cleared()]
        self._listen()

    def _lay_out(self) -> None:
        with self._view("counts", COUNTS_TITLE, counts.answer) as ask:
            with _row():
                ask["show"] = _choice("show", counts.ALL)
                ask["by"] = control(gr.Dropdown, "by", [], value=[], multiselect=True, max_choices=2, min_width=150)
                ask["freq"] = _menu("freq", "hour", "day", "week", "month")
                ask["horizon"] = _menu("horizon", *HORIZONS)
            extras = gr.Accordion("Set a target, or try a what-if", open=False, elem_classes="surf-extras")
            with extras, _row():
                ask["target"] = control(gr.Textbox, "target", "", placeholder="Such as 5000", min_width=110)
                ask["target_of"] = _choice("target_of", counts.WHOLE_FORECAST, min_width=220)
                ask["change"] = _choice("change", "")
                ask["change_value"] = _choice("change_value", "", allow_custom_value=True, min_width=110)
                ask["change_days"] = control(gr.Textbox, "change_days", "", min_width=215)
        with self._view("effects", "What moves the counts?", effects.answer) as controls, _row():
            controls["show"] = _choice("show", counts.ALL)
        closer = "A closer look: click a row, or type its name"
        with self._view("ids", "Who comes back?", ids.answer, closer) as each, _row():
            each["horizon"] = _menu("horizon", *HORIZONS)
            each["which"] = gr.Radio(ids.LISTS, value=ids.EVERYONE, label="List", min_width=260)
            each["deadline"] = control(gr.Textbox, "deadline", "", placeholder="10d or 48h")
            each["with_quiet"] = control(gr.Checkbox, "with_quiet", False, min_width=260)
        with self._view("anomalies", "What was unusual?", checks.unusual, "A closer look: click a row"):
            pass
        with self._view("trust", "Can I trust it?", checks.trust) as controls, _row():
            controls["question"] = _choice("question", "counts", min_width=260)
            shares = [(f"the last {share:.0%} of the file", share) for share in checks.HOLDOUTS]
            controls["holdout"] = control(gr.Dropdown, "holdout", shares, value=checks.HOLDOUT, min_width=200)
            controls |= {name: ask[name] for name in ("show", "by", "freq", "horizon")}
            controls["ids_horizon"] = each["horizon"]

    @contextmanager
    def _view(
        self, name: str, title: str, answer: Callable[..., Answer], closer_label: str | None = None
    ) -> Iterator[dict[str, Any]]:
        with gr.Tab(title) as tab:
            view = self.views[name] = View(tab, answer)
            yield view.controls
            view.panel = Panel(name, closer_label)

    def _listen(self) -> None:
        change, value = (self.views["counts"].controls[name] for name in ("change", "change_value"))
        quietly: dict[str, Any] = {"show_progress": "hidden", "api_visibility": "private"}
        self.refresh_on(change.input(self._offer_values, [self.visit, change], value, **quietly).then)
        self.refresh_on(partial(gr.on, edits_of({*self.controls} - {change}), trigger_mode="always_last"))
        for name in ("counts", "ids"):  # "Can I trust it?" is about the question that was asked last
            self.views[name].tab.select(None, None, self.views["trust"].controls["question"], js=f"() => {name!r}")
        for name, view in self.views.items():
            self.refresh_on(partial(view.tab.select, trigger_mode="multiple"), name)
            for is_full, button in view.panel.downloads.items():
                download, outputs = partial(self._download, name, is_full), [self.file, *view.panel.outputs]
                made = button.click(download, [self.visit, *self.controls], outputs, show_progress="hidden", **IN_TURN)
                made.success(None, self.file, js="(file) => surf.save(file)")
            if view.panel.closer:
                self._listen_for_picks(name, view.panel)

    def _listen_for_picks(self, name: str, panel: Panel) -> None:
        """A pick may come straight from typing in a control, so the view is brought up to date first."""

        def of_key(visit: Visit, key: str, *values: Any) -> Any:
            return self._refreshed(visit, name, values) | panel.closer_look(visit.answers.get(name), key) or gr.skip()

        def of_row(visit: Visit, row: gr.EventData, *values: Any) -> Any:
            return of_key(visit, str(row.key), *values)

        shown: dict[str, Any] = {"outputs": panel.outputs, "show_progress_on": panel.closer_words, **IN_TURN}
        inputs = [self.visit, *self.controls]
        panel.table.submit(of_row, inputs, trigger_mode="always_last", scroll_to_output=True, **shown)
        panel.key.submit(of_key, [self.visit, panel.key, *self.controls], **shown)

    def refresh_on(self, trigger: Callable[..., Any], name: str | None = None) -> None:
        """Has `trigger` refresh the view called `name`, or else the one that is being looked at."""
        panels = [view.panel for each, view in self.views.items() if name in (None, each)]

        def refresh(visit: Visit, progress: gr.Progress = gr.Progress(track_tqdm=True), *values: Any) -> Any:  # noqa: B008
            visit.view = name or visit.view
            if visit.opened is None and (visit.upload or name == "counts"):  # the first tab is selected on loading
                return gr.skip()
            progress((0, None), desc="Working through the file", unit="")
            return self._refreshed(visit, visit.view, values) or gr.skip()

        outputs, words = [part for panel in panels for part in panel.outputs], [panel.words for panel in panels]
        trigger(refresh, [self.visit, *self.controls], outputs, show_progress_on=words, **IN_TURN)

    def for_log(self, visit: Visit, *, is_new: bool) -> dict[Any, Any]:
        """Returns the updates that make the tabs and controls suit the log. A new one starts from their defaults."""
        updates = {part: update for view in self.views.values() for part, update in view.panel.cleared().items()}
        settings: dict[Any, dict[str, Any]] = {part: {"value": part.value} if is_new else {} for part in self.own}
        if (opened := visit.opened) is not None:
            ask, each, are_cases = self.views["counts"].controls, self.views["ids"].controls, opened.are_cases
            shown, title = counts.show_choices(opened), ids.title(opened)
            settings[ask["show"]] = {"choices": shown, "value": counts.NEW if are_cases else counts.ALL}
            settings[ask["by"]] = {"choices": list(opened.keys), "value": [], "visible": bool(opened.keys)}
            settings[ask["target_of"]] = {"choices": counts.target_choices(opened), "value": counts.WHOLE_FORECAST}
            singly = [shown[0], *effects.single_series(opened)]
            settings[self.views["effects"].controls["show"]] = {"choices": singly, "value": counts.ALL}
            settings[each["horizon"]]["visible"], settings[each["deadline"]]["visible"] = not are_cases, are_cases
            settings[each["which"]]["visible"] = not are_cases and len(opened.log) > 1
            settings[each["with_quiet"]] = {"visible": are_cases and ids.has_quiet_cases(opened), "value": False}
            questions = [(COUNTS_TITLE, "counts"), (title, "ids")]
            settings[self.views["trust"].controls["question"]] = {"choices": questions}
            updates[self.views["ids"].tab] = gr.update(label=title)
        return updates | {part: gr.update(**each) for part, each in settings.items()} | self.for_drivers(visit)

    def for_drivers(self, visit: Visit) -> dict[Any, Any]:
        ask, names = self.views["counts"].controls, list(values_to_try(visit.drivers.drivers)) if visit.drivers else []
        nothing = "nothing changes" if names else "(add promotions or weather)"
        days = counts.coming_days(visit.opened) if visit.opened and names else ""
        return {
            ask["change"]: gr.update(choices=[(nothing, ""), *names], value=""),
            ask["change_value"]: gr.update(choices=[], value="", visible=bool(names)),
            ask["change_days"]: gr.update(value=days, visible=bool(names)),
        }

    def _offer_values(self, visit: Visit, name: str) -> Any:
        values = values_to_try(visit.drivers.drivers).get(name, []) if visit.drivers else []
        return gr.update(choices=values, value=values[0] if values else "")

    def _refreshed(self, visit: Visit, name: str, values: tuple[Any, ...]) -> dict[Any, Any]:
        """Returns the updates that make a view answer these values of all the controls: none if it does already."""
        view, opened, by_part = self.views[name], visit.opened, dict(zip(self.controls, values, strict=True))
        if opened is None:
            return view.panel.cleared(paragraphs([NO_LONGER_HELD], "failure"))
        calendar, own = ({key: by_part[part] for key, part in each.items()} for each in (self.calendar, view.controls))
        if calendar != visit.calendar:
            visit.forget_answers()
        if visit.settings.get(name) == own:
            return {}
        visit.calendar, visit.settings[name] = calendar, own
        visit.answers.pop(name, None)
        try:
            prepared = visit.prepared = visit.prepared or Prepared.of(self.model, opened, visit.drivers, **calendar)
            answer, given = with_warnings(lambda: view.answer(prepared, **own))
            visit.answers[name] = answer
            warnings = cautions([*prepared.cautions, *given], opened.nouns)
            return view.panel.showing(answer, warnings, prepared.script(answer, self.model_name))
        except Exception as error:
            return view.panel.cleared(failure(error, opened.nouns))

    def _download(self, name: str, is_full: bool, visit: Visit, *values: Any) -> dict[Any, Any]:
        """The click may come straight from typing in a control, so the view is brought up to date first."""
        updates, file = self._refreshed(visit, name, values), None
        if visit.opened and name in visit.answers and (table := visit.answers[name].table):
            text = csv_text(table.full if is_full else as_on_screen(table.shown), lineterminator="\r\n")
            file = {"name": f"{table.name}{'_full' * is_full}.csv", "text": text}
        return updates | {self.file: file}


def _menu(option: str, *choices: str | tuple[str, str]) -> gr.Dropdown:
    """Lays out a menu that also takes what is typed."""
    return control(gr.Dropdown, option, [AUTOMATIC, *choices], value=AUTOMATIC, allow_custom_value=True, min_width=140)


def _choice(option: str, first: str, *, min_width: int = 150, **settings: Any) -> gr.Dropdown:
    """Lays out a menu that each log fills."""
    return control(gr.Dropdown, option, [first], value=first, min_width=min_width, **settings)


def _row() -> gr.Row:
    return gr.Row(elem_classes="surf-controls")
