"""A forecast as a person reads it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.output import print_table
from surf_hf.cli.quantile_text import amount_text, bounds_text, count_columns, estimate_text, percent_text, range_texts
from surf_hf.forecasting.checked_log import OWN_LAST, CheckedLog
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import (
    chance_text,
    counted,
    duration_text,
    exact_time_text,
    label_text,
    number_text,
    time_writer,
)

TYPE_PREFIX, COUNT_PREFIX = "next_type_probability[", "count_mean["
SURELY_ACTIVE = 0.95


def now_sentence(checked_log: CheckedLog, cutoff: LogCutoff, now: str | None) -> str:
    if np.ptp(cutoff.nows) > 0 or (now == OWN_LAST and len(cutoff) > 1):
        return "Now is the end of each id's own record. --now sets one time for all."
    moment = exact_time_text(cutoff.axis.to_instants(cutoff.nows[:1])[0])
    if now is None:
        whole = "log" if checked_log.shares_clock else "record"
        return f"Now is {moment}, the end of the {whole}. --now sets another time."
    later = len(checked_log.log.times) - len(cutoff.past.times)
    return f"Now is {moment}." + (f" The {later:,} events after it were not used." if later else "")


def print_forecast(forecast: LogForecast, levels: list[float], top: int) -> None:
    span = partial(duration_text, unit=forecast.cutoff.axis.unit)
    if not forecast.cutoff.axis.is_datetime:
        print(f"Times are in {'seconds' if forecast.cutoff.axis.unit else 'the unit of the log'}.")
    table = forecast.table
    attributes = {
        name: own if (own := f"attribute[{name}]") in table else name for name in forecast.cutoff.past.attributes
    }
    if len(table) == 1:
        _print_past(table.iloc[0], attributes)
        _print_one(forecast.table.iloc[0], levels, top, span)
    else:
        _print_many(table, attributes, levels, top, span)
    if forecast.horizon is not None:
        sampled, each = "", " of each id" if len(forecast.table) > 1 else ""
        if forecast.futures is not None:
            sampled = f"Counts come from {forecast.futures.num_samples:,} sampled futures{each}. "
        print(f"\n{sampled}To test the model on this log, run surf backtest.")


def _print_past(row: pd.Series, attributes: dict[str, str]) -> None:
    if row.events:
        since = exact_time_text(row.first_time).removesuffix(" 00:00:00")
        worth = f", with a value of {amount_text(row.past_value)}" if "past_value" in row else ""
        last = f" The last was {label_text(row.last_type)}." if "last_type" in row else ""
        print(f"So far: {counted(row.events, 'event')} since {since}{worth}.{last}")
    if attributes:
        print("; ".join(f"{label_text(name)}: {_cell_text(row[own])}" for name, own in attributes.items()) + ".")


def _print_next(row: pd.Series, levels: list[float], span: Callable[[Any], str]) -> None:
    names = [quantile_name(level) for level in levels]
    times, waits = ([row[f"{kind}_{name}"] for name in names] for kind in ("next_time", "wait"))
    write = time_writer(times, _detail(pd.Series(waits)))
    if 0.5 in levels:
        middle = levels.index(0.5)
        wait = f"in {span(waits[middle])}" if times[middle] != row.now else "that is, at once"
        print(f"The next event is due around {write(times[middle])}, {wait}.")
    if len(levels) > 1:
        share = percent_text(round(levels[-1] - levels[0], 10))
        print(f"Its {share} interval runs from {write(times[0])} to {write(times[-1])}.")
    if len(levels) not in (2, 3) or (len(levels) == 3 and 0.5 not in levels):
        print()
        print_table({"chance": map(percent_text, levels), "by": map(write, times), "wait": map(span, waits)})
    if "next_type" in row:
        print(f"Its likeliest type is {label_text(row.next_type)} ({chance_text(row.next_type_probability)}).")
    if f"next_value_{names[0]}" in row:
        print(f"Its value will be {estimate_text(row, 'next_value', levels, amount_text)}.")


def _print_one(row: pd.Series, levels: list[float], top: int, span: Callable[[Any], str]) -> None:
    names = [quantile_name(level) for level in levels]
    has_next = f"wait_{names[0]}" in row
    if row.active_probability < SURELY_ACTIVE:
        condition = " If it does:" if has_next or f"remaining_{names[0]}" in row else ""
        print(f"The chance that this id has another event at all is {chance_text(row.active_probability)}.{condition}")
    if has_next:
        _print_next(row, levels, span)
    if f"remaining_{names[0]}" in row:
        print(f"The time until the last event is {estimate_text(row, 'remaining', levels, span)}.")

    labels = _labels(row.index)
    labels.sort(key=lambda label: -row[f"{COUNT_PREFIX if 'horizon' in row else TYPE_PREFIX}{label}]"])
    shown = labels[:top]
    columns: dict[str, list[Any]] = {"type": shown}
    if has_next:
        columns["is next"] = [chance_text(row[f"{TYPE_PREFIX}{label}]"]) for label in shown]
    if "horizon" in row:
        print(f"\nWithin {span(row.horizon)}, the chance of any event is {chance_text(row.event_probability)}.")
        if "value_mean" in row:
            values = range_texts(row.to_frame().T, "value", levels)[0]
            print(f"Expect a total value of {amount_text(row.value_mean)} ({bounds_text(levels)}: {values}).")
        suffixes = ["", *(f"[{label}]" for label in shown)]
        columns = {name: ["(all)" if name == "type" else "", *cells] for name, cells in columns.items() if shown}
        columns["expected events"] = [number_text(round(row[f"count_mean{suffix}"], 2)) for suffix in suffixes]
        ends = {f"count_{name}": [row[f"count_{name}{suffix}"] for suffix in suffixes] for name in names}
        columns |= {name: list(cells) for name, cells in count_columns(pd.DataFrame(ends), "count", levels).items()}
    if shown or "horizon" in row:
        print()
        print_table(columns, left=["type"])
    if len(labels) > top:
        print(f"... and {len(labels) - top:,} rarer types. --top shows more.")


def _print_many(
    table: pd.DataFrame, attributes: dict[str, str], levels: list[float], top: int, span: Callable[[Any], str]
) -> None:
    centre, has_counts = min(levels, key=lambda level: abs(level - 0.5)), "horizon" in table
    low, middle, high = map(quantile_name, (levels[0], centre, levels[-1]))
    bounds = bounds_text(levels)
    if has_counts:
        events, ids = (number_text(round(table[name].sum(), 2)) for name in ("count_mean", "event_probability"))
        print(
            f"Within {span(table.horizon[0])}, expect {events} events from {ids} of these {len(table):,} ids. "
            "New ids are not forecast."
        )
        if "value_mean" in table:
            print(f"Expect a total value of {amount_text(table.value_mean.sum())}.")
        totals = pd.Series(
            {label: table[f"count_mean[{label}]"].sum() for label in _labels(table.columns)}, dtype=float
        )
        if len(totals):
            parts = [
                f"{label_text(label)} ({number_text(round(total, 2))})" for label, total in totals.nlargest(5).items()
            ]
            print(f"By type: {', '.join(parts)}{', ...' if len(totals) > 5 else '.'}")
        print()
    if has_next := f"wait_{middle}" in table:
        # Ids that have probably left come last, however soon they would be due.
        doubts = -table.active_probability.clip(upper=0.5)
        shown = table.loc[pd.DataFrame({0: doubts, 1: table[f"wait_{middle}"]}).sort_values([0, 1]).index[:top]]
    else:
        shown = table.nlargest(top, "count_mean" if has_counts else "active_probability")
    # The space keeps an attribute apart from a heading of its name.
    columns = {"id": shown.id} | {
        f"{label_text(name)} ": map(_cell_text, shown[own]) for name, own in attributes.items()
    }
    if "last_type" in shown:
        columns["last type"] = map(_cell_text, shown.last_type)
    if "past_value" in shown:
        columns["past value"] = map(amount_text, shown.past_value)
    if shown.active_probability.min() < SURELY_ACTIVE or not (has_next or has_counts):
        columns["active"] = map(chance_text, shown.active_probability)
    if has_next:
        times, waits = shown[f"next_time_{middle}"], zip(shown[f"wait_{low}"], shown[f"wait_{high}"], strict=True)
        heading = "next event, around" if centre == 0.5 else f"next event by ({percent_text(centre)} sure)"
        columns[heading] = map(time_writer(times, _detail(shown[f"wait_{middle}"])), times)
        columns[f"wait ({bounds})"] = [f"{span(least)} to {span(most)}" for least, most in waits]
    if "next_type" in shown:
        pairs = zip(shown.next_type, shown.next_type_probability, strict=True)
        columns["likeliest type"] = [f"{label_text(label, 24)} ({chance_text(chance)})" for label, chance in pairs]
    if has_counts:
        columns[f"any in {span(table.horizon[0])}"] = map(chance_text, shown.event_probability)
        counts = (shown[f"count_{name}"] for name in ("mean", low, high))
        columns[f"events ({bounds})"] = map("{:,.1f} ({} to {})".format, *counts)
    if "value_mean" in shown:
        values = zip(shown.value_mean, range_texts(shown, "value", levels), strict=True)
        columns[f"value ({bounds})"] = [f"{amount_text(mean)} ({ends})" for mean, ends in values]
    elif f"next_value_{middle}" in shown:
        columns[f"next value ({percent_text(centre)})"] = map(amount_text, shown[f"next_value_{middle}"])
    if f"remaining_{middle}" in shown:
        left = zip(shown[f"remaining_{middle}"], range_texts(shown, "remaining", levels, span), strict=True)
        columns[f"ends in ({bounds})"] = [f"{span(wait)} ({ends})" for wait, ends in left]
    print_table(columns, left=["id", "last type", "likeliest type"])
    if "active" in columns:
        print(
            "'active' is the chance that an id ever has another event." + " The times suppose that it does." * has_next
        )
    if len(levels) > 1 and any(bounds in heading for heading in columns):
        print(f"Each range should hold the outcome {percent_text(round(levels[-1] - levels[0], 10))} of the time.")
    if len(table) > top:
        which = "due soonest" if has_next else "with the most to come" if has_counts else "likeliest to go on"
        print(f"These are the {top:,} ids {which}, of {len(table):,}. --top shows more, and --format csv all.")


def _labels(columns: pd.Index) -> list[str]:
    prefix = COUNT_PREFIX if "horizon" in columns else TYPE_PREFIX
    return [name[len(prefix) : -1] for name in columns if name.startswith(prefix)]


def _cell_text(cell: Any) -> str:
    return "-" if pd.isna(cell) else f"{cell:,.10g}" if isinstance(cell, float) else label_text(cell, 24)


def _detail(waits: pd.Series) -> Any:
    """A typical one of the waits that are not zero."""
    moving = waits[waits > waits * 0]
    return moving.median() if len(moving) else waits.iloc[0]
