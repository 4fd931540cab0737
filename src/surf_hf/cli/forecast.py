"""surf forecast: the answers for each id, and their tables as a person reads them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.inputs import given
from surf_hf.cli.messages import remark
from surf_hf.cli.output import draw, write_rows
from surf_hf.cli.sharing import shared_forecast
from surf_hf.cli.terminal import (
    Levels,
    Row,
    amount_text,
    count_text,
    is_for_reading,
    percent_text,
    print_rest,
    print_table,
    shows_progress,
    tell,
)
from surf_hf.errors import InputError
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.histories import OWN_LAST
from surf_hf.formatting import chance_text, counted, duration_text, exact_time_text, label_text, time_writer
from surf_hf.plots.fan import SURELY_ACTIVE, plot_forecast
from surf_hf.reading import EventLog
from surf_hf.training.launching import launched_processes


def forecast(forecaster: Any, args: Namespace) -> None:
    processes = launched_processes()[1]
    if args.plot and args.horizon is None:
        raise InputError("--plot draws counts, so it needs a --horizon.")
    if args.plot_values and not args.plot:
        raise InputError("--plot-values says what --plot draws, so it needs --plot FILE.")
    if args.plot and processes > 1:
        raise InputError("--plot needs every id's futures in one process. Draw it without accelerate launch.")
    shared = given(args, "ids", "attrition", "num_samples", "max_events", "seed") | {"horizon": args.horizon}
    question = shared | given(args, "quantiles", "types", "remaining", "next_event")
    question["show_progress"] = shows_progress(args)
    if args.engine:
        from surf_hf.engines.dask import fetch_parts

        parts = fetch_parts(forecaster.predict_df(**question), show_progress=shows_progress(args))
        forecaster = forecaster.sample
    elif processes == 1:
        parts = iter([forecaster.predict_df(**question)])
    elif (table := shared_forecast(forecaster, question)) is None:
        return
    else:
        parts = iter([table])
        remark(args, f"Shared the ids among {processes} processes.")
    tell(args, f"\n{now_sentence(forecaster, args.now)}\n")
    if is_for_reading(args):
        Summary(pd.concat(parts, ignore_index=True), forecaster.log, args).print()
    else:
        write_rows(args, parts)
    drawn = {"values": args.plot_values, "remaining": args.remaining and len(args.ids or forecaster.log) == 1}
    draw(args, partial(plot_forecast, forecaster, **shared, **drawn))


def now_sentence(forecaster: Forecaster, now: str | None) -> str:
    """Returns a sentence that says which moment is forecast from, given the flag --now."""
    snapshot, moment = forecaster.snapshot, exact_time_text(forecaster.now)
    if np.ptp(snapshot.nows[snapshot.rows]) > 0 or (now == OWN_LAST and len(snapshot.rows) > 1):
        return "Now is the end of each id's own record. --now sets one time for all."
    if snapshot.origin is None:
        whole = "log" if snapshot.shares_clock else "record"
        return f"Now is {moment}, the end of the {whole}. --now sets another time."
    later = np.count_nonzero(snapshot.log.times > snapshot.latest)
    return f"Now is {moment}." + (f" The {later:,} events after it were not used." if later else "")


class Summary:
    """Prints the table of `predict_df`: in sentences for one id, and as the totals and a few rows for many."""

    def __init__(self, table: pd.DataFrame, log: EventLog, args: Namespace) -> None:
        self.table, self.axis, self.levels, self.top = table, log.axis, Levels(args.quantiles), args.top
        self.has_counts, self.has_next, self.has_end = "horizon" in table, args.next_event, args.remaining
        self.attributes = {name: own if (own := f"attribute[{name}]") in table else name for name in log.attributes}
        self.span = partial(duration_text, unit=log.axis.unit)
        prefix = "count_mean[" if self.has_counts else "next_type_probability["
        sizes = {name[len(prefix) : -1]: table[name].sum() for name in table if name.startswith(prefix)}
        self.types = pd.Series(sizes, dtype=float).sort_values(ascending=False, kind="stable")

    def print(self) -> None:
        if not self.axis.is_datetime:
            print(f"Times are in {'seconds' if self.axis.unit else 'the unit of the log'}.")
        if len(self.table) == 1:
            self._print_one(row := self.table.iloc[0])
            self._print_types(row)
        else:
            self._print_totals()
            self._print_many()
        if self.has_counts:
            print("\nTo test the model on this log, run surf backtest.")

    def _print_one(self, row: Row) -> None:
        if row["events"]:
            since = exact_time_text(row["first_time"]).removesuffix(" 00:00:00")
            worth = f", with a value of {amount_text(row['past_value'])}" if "past_value" in row else ""
            last = f" The last was {label_text(row['last_type'])}." if "last_type" in row else ""
            print(f"So far: {counted(row['events'], 'event')} since {since}{worth}.{last}")
        if self.attributes:
            print("; ".join(f"{label_text(name)}: {_text(row[own])}" for name, own in self.attributes.items()) + ".")
        if (active := row["active_probability"]) < SURELY_ACTIVE:
            condition = " If it does:" if self.has_next or self.has_end else ""
            print(f"The chance that this id has another event at all is {chance_text(active)}.{condition}")
        if self.has_next:
            self._print_next(row)
        if self.has_end:
            print(f"The time until the last event is {self.levels.estimate(row, 'remaining', self.span)}.")
        if self.has_counts:
            chance = chance_text(row["event_probability"])
            print(f"\nWithin {self.span(row['horizon'])}, the chance of any event is {chance}.")
        if "value_mean" in row:
            values = f"{self.levels.bounds}: {self.levels.range(row, 'value')}"
            print(f"Expect a total value of {amount_text(row['value_mean'])} ({values}).")

    def _print_next(self, row: Row) -> None:
        levels, span = self.levels, self.span
        times, waits = ([row[levels.column(stem, each)] for each in levels.all] for stem in ("next_time", "wait"))
        write = _time_writer(times, pd.Series(waits))
        if levels.centre == 0.5:
            wait = f"in {span(row['wait_q50'])}" if row["next_time_q50"] != row["now"] else "that is, at once"
            print(f"The next event is due around {write(row['next_time_q50'])}, {wait}.")
        if levels.share:
            print(f"Its {levels.share} interval runs from {levels.range(row, 'next_time', write)}.")
        if not levels.share or len(levels.all) > 2 + (levels.centre == 0.5):
            print()
            print_table({"chance": map(percent_text, levels.all), "by": map(write, times), "wait": map(span, waits)})
        if "next_type" in row:
            print(
                f"Its likeliest type is {label_text(row['next_type'])} ({chance_text(row['next_type_probability'])})."
            )
        if levels.column("next_value", levels.centre) in row:
            print(f"Its value will be {levels.estimate(row, 'next_value', amount_text)}.")

    def _print_types(self, row: Row) -> None:
        def cells(label: str, suffix: str) -> dict[str, str]:
            own = {name.removesuffix(suffix): cell for name, cell in row.items() if name.endswith(suffix)}
            found = {"type": label} if len(self.types) else {}
            if self.has_next and len(self.types):
                found["is next"] = chance_text(own["next_type_probability"]) if suffix else ""
            if self.has_counts:
                found |= {
                    "expected events": amount_text(round(own["count_mean"], 2)),
                    **self.levels.cells(own, "count"),
                }
            return found

        rows = [cells("(all)", "")] if self.has_counts else []
        if rows := rows + [cells(label, f"[{label}]") for label in self.types.index[: self.top]]:
            print()
            print_table(pd.DataFrame(rows), left=["type"])
        if len(self.types) > self.top:
            print(f"... and {len(self.types) - self.top:,} rarer types. --top shows more.")

    def _print_totals(self) -> None:
        if not self.has_counts:
            return
        table, ahead = self.table, self.span(self.table.horizon[0])
        events, ids = amount_text(table.count_mean.sum()), amount_text(table.event_probability.sum())
        print(
            f"Within {ahead}, expect {events} events from {ids} of these {len(table):,} ids. New ids are not forecast."
        )
        if "value_mean" in table:
            print(f"Expect a total value of {amount_text(table.value_mean.sum())}.")
        if parts := [
            f"{label_text(label)} ({amount_text(round(total, 2))})" for label, total in self.types.head(5).items()
        ]:
            print(f"By type: {', '.join(parts)}{', ...' if len(self.types) > 5 else '.'}")
        print()

    def _print_many(self) -> None:
        table, levels, upcoming = self.table, self.levels, {}
        if self.has_next:
            # Ids that have probably left come last, however soon they would be due.
            waits = table[levels.column("wait", levels.centre)]
            order = pd.DataFrame({0: -table.active_probability.clip(upper=0.5), 1: waits}).sort_values([0, 1]).index
            shown, which = table.loc[order[: self.top]], "due soonest"
            times = shown[levels.column("next_time", levels.centre)]
            heading = (
                "next event, around" if levels.centre == 0.5 else f"next event by ({percent_text(levels.centre)} sure)"
            )
            upcoming[heading] = times.map(_time_writer(times, waits[shown.index]))
        elif self.has_counts:
            shown, which = table.nlargest(self.top, "count_mean"), "with the most to come"
        else:
            shown, which = table.nlargest(self.top, "active_probability"), "likeliest to go on"
        # The space keeps an attribute apart from a heading of its name.
        columns = {
            "id": shown.id,
            **{f"{label_text(name)} ": map(_text, shown[own]) for name, own in self.attributes.items()},
        }
        if "last_type" in shown:
            columns["last type"] = map(_text, shown.last_type)
        if "past_value" in shown:
            columns["past value"] = map(amount_text, shown.past_value)
        if shown.active_probability.min() < SURELY_ACTIVE or not (self.has_next or self.has_counts):
            columns["active"] = map(chance_text, shown.active_probability)
        columns |= upcoming | pd.DataFrame(map(self._cells, shown.to_dict("records"))).to_dict("list")
        print_table(columns, left=["id", "last type", "likeliest type"])
        if "active" in columns:
            condition = " The times suppose that it does." * self.has_next
            print(f"'active' is the chance that an id ever has another event.{condition}")
        if levels.share and (self.has_next or self.has_counts or self.has_end):
            print(f"Each range should hold the outcome {levels.share} of the time.")
        print_rest(len(table), self.top, f"{{}} ids {which}, of {{}}")

    def _cells(self, row: Row) -> dict[str, str]:
        """Returns what is to come of one id among many."""
        levels, bounds, span, cells = self.levels, self.levels.bounds, self.span, {}
        if self.has_next:
            cells[f"wait ({bounds})"] = levels.range(row, "wait", span)
        if "next_type" in row:
            cells["likeliest type"] = (
                f"{label_text(row['next_type'], 24)} ({chance_text(row['next_type_probability'])})"
            )
        if self.has_counts:
            cells[f"any in {span(row['horizon'])}"] = chance_text(row["event_probability"])
            cells[f"events ({bounds})"] = f"{row['count_mean']:,.1f} ({levels.range(row, 'count', count_text)})"
        if "value_mean" in row:
            cells[f"value ({bounds})"] = f"{amount_text(row['value_mean'])} ({levels.range(row, 'value')})"
        elif (name := levels.column("next_value", levels.centre)) in row:
            cells[f"next value ({percent_text(levels.centre)})"] = amount_text(row[name])
        if self.has_end:
            middle = span(row[levels.column("remaining", levels.centre)])
            cells[f"ends in ({bounds})"] = f"{middle} ({levels.range(row, 'remaining', span)})"
        return cells


def _text(cell: Any) -> str:
    return "-" if pd.isna(cell) else f"{cell:,.10g}" if isinstance(cell, float) else label_text(cell, 24)


def _time_writer(times: Any, waits: pd.Series) -> Callable[[Any], str]:
    """The times are written finely enough for a typical one of the waits that are not zero."""
    moving = waits[waits > waits * 0]
    return time_writer(times, moving.median() if len(moving) else waits.iloc[0])
