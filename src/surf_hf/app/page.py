"""The page: at the side, where files come in and how they are read; beside that, the tabs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final
from zoneinfo import available_timezones

import gradio as gr

from surf_hf.app.tables import table_html
from surf_hf.app.tabs import IN_TURN, NO_LONGER_HELD, Tabs, Visit, control, edits_of
from surf_hf.app.uploads import OpenDrivers, OpenLog, Upload
from surf_hf.app.wording import LABELS, MEANINGS, TICKED, cautions, failure, in_their_words, named, paragraphs
from surf_hf.formatting import label_text, time_writer
from surf_hf.reading.options import keys_of
from surf_hf.reading.report import listed

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

FIND, NONE = -1, -2  # no column has these positions
COLUMN_MENUS = {
    "time_column": "When each row happened",
    "id_column": "The customer, ticket or shop",
    "type_column": "The product, or a ticket's status",
    "value_column": "Such as the amount paid",
    "count_column": "If a row is a total, such as units sold",
}
LIST_MENUS = {
    "attribute_columns": "Such as a priority, if it was known from the start",
    "step_columns": "If a row is a ticket: such as created and closed",
    "clock_column": "Such as the time of day, if it is apart from the date",
}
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
ABOUT_DRIVERS = (
    "A file with a date column, and a column for each thing that moves the counts, such as a promotion or the weather. "
    "It covers past and coming days. A bare list of promotion days will do."
)
ABOUT_CLOSED = "Past or coming, with commas between them"
WELCOME = (
    "<h2>Drop in a file, and see what comes next</h2>"
    "<p>It needs a row for each order, ticket or other event, with its time. It may also say whose event it was, of "
    "what type, and for how much. A table of daily, weekly or monthly totals works too.</p>"
    "<ul><li>How many are coming, will I make my target, and what would a promotion add?</li>"
    "<li>Which customers are drifting away?</li>"
    "<li>Which tickets will miss their deadline, and how will the backlog grow?</li><li>What was unusual?</li></ul>"
)
FEW_ROWS = 20
UNSEEN: Final = "hidden"  # but still in the page, or the tabs would miss their new titles
UNCLAIMED_SECONDS = (60, 600)  # how often to look for uploads that no page took, and the age at which they go
EXAMPLES = {  # each one's log, drivers and holidays
    "Shop orders": ("shop.csv", "", ""),
    "Cafe promotions": ("cafe.csv", "cafe_drivers.csv", "US"),
    "Help desk tickets": ("tickets.csv", "", ""),
    "Machine alarms": ("alarms.csv", "", ""),
}


class Page:
    def __init__(self, model: SurFForEventForecasting, model_name: str, uploads: Path, max_upload_mb: int) -> None:
        self.uploads, self.max_upload_mb = uploads, max_upload_mb
        self.blocks = gr.Blocks(title="SurF", analytics_enabled=False, delete_cache=UNCLAIMED_SECONDS, fill_width=True)
        with self.blocks:
            self.visit = gr.State(Visit())
            with gr.Row(elem_id="page"):
                with gr.Column(scale=0, min_width=290, elem_id="side"):
                    self._lay_out_source()
                    self.calendar = CalendarMenus()
                    with _section("How the file is read", visible=False) as self.corrections:
                        self.menus = ReadingMenus()
                        self.choices = gr.HTML(elem_id="choices", js_on_load=None)
                with gr.Column(min_width=300, elem_id="main"):
                    self.welcome = gr.HTML(WELCOME, elem_id="welcome", js_on_load=None)
                    with gr.Column(visible=UNSEEN) as self.answers:
                        self.tabs = Tabs(model, model_name, self.visit, self.calendar.controls)
                    self.first_rows = gr.HTML(elem_id="first-rows", js_on_load=None)
            self._listen()

    def _lay_out_source(self) -> None:
        self.size_check = gr.HTML("<h1>SurF</h1>", js_on_load=f"surf.onTooLarge({self.max_upload_mb * 2**20}, trigger)")
        self.file = _drop_box(f"CSV, Excel, JSON… up to {self.max_upload_mb:,} MB", "upload")
        with gr.Row(elem_id="examples"):
            gr.HTML(paragraphs(["Or try a made-up one:"]), js_on_load=None)
            self.buttons = {title: gr.Button(title, size="sm", min_width=130) for title in EXAMPLES}
        self.report = gr.HTML(elem_id="report", min_height=40, js_on_load=None)

    def _listen(self) -> None:
        controls, calendar = list(self.menus.controls.values()), self.calendar
        self._read_on(self.file.upload, self._open_upload, self.file)
        for title, button in self.buttons.items():
            self._read_on(button.click, partial(self._open_example, *EXAMPLES[title]))
        self._read_on(partial(gr.on, edits_of(controls), trigger_mode="always_last"), self._correct, *controls)
        self._read_on(calendar.file.upload, self._send_drivers, calendar.file)
        self._read_on(calendar.use_own.click, lambda visit: self._with_drivers(visit, visit.upload))
        self._read_on(calendar.remove.click, lambda visit: self._with_drivers(visit, None))
        self.size_check.submit(self._too_large, self.visit, self.report, api_visibility="private")

    def _read_on(self, trigger: Callable[..., Any], read: Callable[..., Any], *inputs: Any) -> None:
        outputs = [self.file, self.report, self.choices, self.corrections, self.welcome, self.answers, self.first_rows]
        outputs += [*self.menus.controls.values(), *self.calendar.outputs, *self.tabs.outputs]
        done = trigger(read, [self.visit, *inputs], outputs, show_progress_on=self.report, **IN_TURN)
        self.tabs.refresh_on(done.then)

    def _too_large(self, visit: Visit, file: gr.EventData) -> str:
        refusal = (
            f"{file.name} is larger than the limit of {self.max_upload_mb:,} MB. Send a part of it, compress it, "
            "or start the page with a higher --max-upload-mb."
        )
        return paragraphs([refusal], "failure") + (reading_report(visit.opened) if visit.opened else "")

    def _open_upload(self, visit: Visit, path: str) -> dict[Any, Any]:
        try:
            visit.upload, visit.drivers_upload = Upload.take(path, self.uploads), None
        except Exception as error:
            return {self.file: None, self.report: failure(error)}
        return self._read(visit, visit.upload) | self.calendar.reset() | {self.file: None}

    def _open_example(self, log: str, drivers: str, holidays: str, visit: Visit) -> dict[Any, Any]:
        visit.upload, visit.drivers_upload = Upload.example(log), Upload.example(drivers) if drivers else None
        return self._read(visit, visit.upload) | self.calendar.reset(holidays)

    def _correct(self, visit: Visit, *values: Any) -> Any:
        menus = dict(zip(self.menus.controls, values, strict=True))
        if visit.upload is None:
            return {self.report: paragraphs([NO_LONGER_HELD], "failure")}
        return gr.skip() if reading_options(menus) == visit.options else self._read(visit, visit.upload, menus)

    def _send_drivers(self, visit: Visit, path: str) -> dict[Any, Any]:
        try:
            return self._with_drivers(visit, Upload.take(path, self.uploads))
        except Exception as error:
            return {self.calendar.file: None, self.calendar.report: failure(error)}

    def _with_drivers(self, visit: Visit, upload: Upload | None) -> dict[Any, Any]:
        visit.drivers_upload = upload
        visit.forget_answers()
        return self.calendar.read(visit) | self.tabs.for_drivers(visit) | {self.calendar.file: None}

    def _read(self, visit: Visit, upload: Upload, menus: dict[str, Any] | None = None) -> dict[Any, Any]:
        """Reads the file as the `menus` say, or as a new one without them, and returns the page's updates."""
        is_new, before, menus = menus is None, visit.opened, menus or self.menus.defaults()
        options = reading_options(menus)
        says_cases, visit.opened, choices = options.pop("remaining", None), None, ""
        visit.forget_answers()
        try:
            if before and not is_new and before.options == options:
                opened = before
            else:
                visit.first_rows = upload.first_rows(options)
                # Steps are only offered at first: a visitor who then clears their menu does not want them.
                opened = upload.recognise(options, with_steps=(is_new or not before) and "time_column" not in options)
            menus |= {name: value for name, value in opened.options.items() if name not in options}
            opened = replace(opened, says_cases=says_cases)
            report, welcome = reading_report(opened), WELCOME
            choices = paragraphs(map(in_their_words, opened.log.reading.describe()))
            visit.opened = opened
        except Exception as error:
            report = paragraphs([upload.name], "name")
            welcome = unreadable_report(upload, error, visit.first_rows.size > 0)
        visit.options, is_read = reading_options(menus), visit.opened is not None
        unfolded: dict[str, Any] = {"open": not is_read} if is_new or not is_read else {}
        rows = table_html(visit.first_rows.astype(str), as_cards=False)
        rows = f"<details{' open' * (not is_read)}><summary>The first rows of your file</summary>{rows}</details>"
        return {
            self.report: report,
            self.choices: choices,
            self.corrections: gr.update(visible=True, **unfolded),
            self.welcome: gr.update(value=welcome, visible=not is_read),
            self.answers: gr.update(visible=is_read or UNSEEN),
            self.first_rows: rows if visit.first_rows.size else "",
            **self.menus.updates(menus, list(map(str, visit.first_rows)), visit.opened),
            **self.calendar.read(visit, is_new=is_new),
            **self.tabs.for_log(visit, is_new=is_new),
        }


def reading_report(opened: OpenLog) -> str:
    """Returns what the file was found to hold, and each guess that was made in reading it, as HTML."""
    log, reading, nouns = opened.log, opened.log.reading, opened.nouns
    parts = [log, log.guests] if log.guests else [log]
    size = round(sum(part.event_count for part in parts))
    summary = nouns.event.counted(size) + f" of {nouns.id.counted(len(log))}" * (len(log) > 1)
    summary += f", in {len(log.labels):,} types" * (len(log.labels) > 1)
    summary = nouns.id.counted(len(log)) if reading.step_columns else summary
    if len(log.times):
        first, last = log.axis.to_instants([min(p.times.min() for p in parts), max(p.times.max() for p in parts)])
        write = time_writer([first, last], last - first)
        summary += f", from {write(first)} to {write(last)}" + f" ({log.axis.timezone})" * bool(log.axis.timezone)
    lines = [f"{summary}."]
    if reading.step_columns:
        lines.append(f"Each row is {nouns.id.any}, with {listed(reading.step_columns)} as its {named('step_columns')}.")
    elif "time_column" in opened.options:
        lines.append(f"The {named('time_column')} of each row is {listed(reading.time_columns)}.")
    if reading.count_column:
        lines.append(f"Each row is read as a total, with {reading.count_column!r} as its {named('count_column')}.")
    lines += ["That is little to learn from, so the answers are rough."] * (len(log.times) < FEW_ROWS)
    return paragraphs([opened.upload.name], "name") + paragraphs(lines, "plain") + cautions(reading.warnings)


def unreadable_report(upload: Upload, error: Exception, has_columns: bool) -> str:
    advice = f"Say which column has the {named('time_column')}, or correct any other menu under “How the file is read”."
    heading = f"{upload.name} could not be read yet." if has_columns else "That file cannot be read."
    message = failure(error)
    advices = [advice] * (has_columns and "data-control" not in message)
    return paragraphs([heading], "headline") + message + paragraphs(advices, "plain")


class ReadingMenus:
    """Lays out the menus that correct how a file is read."""

    def __init__(self) -> None:
        self.controls: dict[str, Any] = {}

        def menu(option: str, *choices: str, info: str | None = None) -> None:
            self.controls[option] = control(gr.Dropdown, option, [("Automatic", FIND), *choices], value=FIND, info=info)

        for option, info in COLUMN_MENUS.items():
            menu(option, info=info)
        menu("remaining")
        for option, info in LIST_MENUS.items():
            self.controls[option] = control(gr.Dropdown, option, [], multiselect=True, info=info)
        menu("timezone", *sorted(available_timezones()))
        menu("dayfirst", *MEANINGS["dayfirst"])
        self.controls |= {option: control(gr.Checkbox, option) for option in TICKED}
        with _section("More ways to read the file"):
            menu("period_label", *MEANINGS["period_label"])
            menu("time_unit", "ns", "us", "ms", "s", "min", "h", "d", "w")
            self.controls |= {name: control(gr.Textbox, name, placeholder=text) for name, text in TYPED_OPTIONS.items()}

    def defaults(self) -> dict[str, Any]:
        empty: dict[type, Any] = {gr.Dropdown: [], gr.Checkbox: False, gr.Textbox: ""}
        return {option: each.value or empty[type(each)] for option, each in self.controls.items()}

    def updates(self, values: dict[str, Any], names: Sequence[str], opened: OpenLog | None) -> dict[Any, Any]:
        """Sets the menus to `values`, with the file's columns to choose from and what the reader found among them."""
        columns, found = [(label_text(name, 60), name) for name in names], {}
        if opened is not None:
            reading = opened.log.reading
            found = {option: getattr(reading, option) for option in COLUMN_MENUS if hasattr(reading, option)}
            found["time_column"] = " + ".join(reading.time_columns)
            found["remaining"] = next(kind for kind, ends in MEANINGS["remaining"].items() if ends == opened.are_cases)
        updates = {self.controls[option]: gr.update(value=value) for option, value in values.items()}
        for option in (*COLUMN_MENUS, "remaining"):
            is_found = values[option] == FIND and option in found
            choices: list[Any] = [(f"Auto: {found[option] or 'none'}" if is_found else "Automatic", FIND)]
            choices += [("None", NONE)] * (option not in ("time_column", "remaining"))
            choices += [(kind, kind) for kind in MEANINGS[option]] if option in MEANINGS else columns
            if values[option] not in [key for _, key in choices]:  # of another sheet, say
                choices.append((str(values[option]), values[option]))
            updates[self.controls[option]] = gr.update(choices=choices, value=values[option])
        for option in LIST_MENUS:
            absent = [(name, name) for name in values[option] or () if name not in names]
            updates[self.controls[option]] = gr.update(choices=[*columns, *absent], value=values[option])
        return updates


def reading_options(values: dict[str, Any]) -> dict[str, Any]:
    """Returns the menus' values as options of `load_events`, with `remaining` if they say whether ids are cases."""
    options: dict[str, Any] = {}
    for option, value in values.items():
        if not (value is None or value is False or value in ("", FIND, [])):
            options[option] = False if value == NONE else MEANINGS[option][value] if option in MEANINGS else value
    if rest := keys_of(options.pop("clock_column", None)):
        options["time_column"] = [*keys_of(options.get("time_column")), *rest]
    if options.get("year", "").strip().isdecimal():
        options["year"] = int(options["year"])
    return options


class CalendarMenus:
    """Lays out the controls for what a log cannot show: drivers, holidays, closed days and what its holes mean."""

    def __init__(self) -> None:
        with _section("Promotions, holidays, closed days", visible=False) as self.section:
            self.file = _drop_box(LABELS["drivers"], "drivers")
            self.report = gr.HTML(elem_id="drivers-report", js_on_load=None)
            self.use_own = gr.Button("Use my file's other columns", size="sm", visible=False)
            self.remove = gr.Button("Stop using them", size="sm", visible=False)
            self.controls = {
                "holidays": control(gr.Textbox, "holidays", placeholder="A country, such as US"),
                "closed": control(gr.Textbox, "closed", info=ABOUT_CLOSED, placeholder="2025-12-24 to 2025-12-26"),
                "missing": control(gr.Dropdown, "missing", [("Automatic", ""), *MEANINGS["missing"]], value=""),
            }
        self.outputs = [self.section, self.file, self.report, self.use_own, self.remove, *self.controls.values()]

    def reset(self, holidays: str = "") -> dict[Any, Any]:
        return dict.fromkeys(self.controls.values(), "") | {self.controls["holidays"]: holidays}

    def read(self, visit: Visit, *, is_new: bool = False) -> dict[Any, Any]:
        """Reads the visit's drivers for its log, and returns the section's updates."""
        opened, upload = visit.opened, visit.drivers_upload
        has_dates = opened is not None and opened.log.axis.is_datetime
        visit.drivers, report, spare = None, paragraphs([ABOUT_DRIVERS]), []
        if opened and has_dates and upload:
            try:
                visit.drivers = OpenDrivers.read(upload, opened)
                names = list(visit.drivers.drivers.by_name)
                report = paragraphs([f"{upload.name} has {listed(names)}."], "plain")
            except Exception as error:
                report = failure(error) + report
        elif opened and opened.log.counts is not None:
            log = opened.log
            used = {*log.reading.used_columns, *(opened.keys if len({*log.times}) < len(log.times) else ())}
            spare = [name for name in map(str, visit.first_rows) if name not in used]
            report += paragraphs([f"Your file also has {listed(spare)}."] * bool(spare), "plain")
        unfolded: dict[str, Any] = {"open": bool(upload or spare)} if is_new else {}
        return {
            self.section: gr.update(visible=has_dates, **unfolded),
            self.report: report,
            self.use_own: gr.update(visible=bool(spare)),
            self.remove: gr.update(visible=upload is not None),
        }


def _section(title: str, *, visible: bool = True) -> gr.Accordion:
    return gr.Accordion(title, open=False, visible=visible, elem_classes="surf-more")


def _drop_box(label: str, name: str) -> gr.File:
    """Lays out a place to drop a file. Gradio would download an address that is sent in its place: this refuses it."""

    async def as_sent(path: str | Path) -> str:
        if "://" in str(path):
            raise gr.Error("Send the file itself, not its address.", print_exception=False)
        return str(path)

    file: Any = gr.File(label=label, height=84, elem_id=name, elem_classes=["surf-drop", f"surf-option-{name}"])
    file.async_move_resource_to_block_cache = as_sent
    return file
