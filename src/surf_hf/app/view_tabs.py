"""A tab for each question, with its controls. A view is worked out when it is looked at."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import gradio as gr

from surf_hf.app import messages
from surf_hf.app.labels import LABELS
from surf_hf.app.typed import AUTOMATIC
from surf_hf.app.view_panel import NO_LONGER_HELD, ViewPanel
from surf_hf.app.views import anomalies, backtest, cases, counts, customers, effects, parts
from surf_hf.app.views.answer import Answer
from surf_hf.app.views.asked import Asked
from surf_hf.app.visit import IN_TURN, Visit
from surf_hf.app.what_if import changes

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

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
