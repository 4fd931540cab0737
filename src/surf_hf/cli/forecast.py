"""surf forecast: the answers for each id, and their tables as a person reads them."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from surf_hf.cli.inputs import given
from surf_hf.cli.output import draw, is_for_reading, note, print_table, shows_progress, tell, write_rows
from surf_hf.cli.sharing import shared_forecast
from surf_hf.cli.wording import (
    amount_text,
    bounds_text,
    count_columns,
    count_text,
    estimate_text,
    now_sentence,
    percent_text,
    range_texts,
)
from surf_hf.errors import InputError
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
from surf_hf.plots import plot_forecast
from surf_hf.reading import EventLog
from surf_hf.training.launching import launched_processes

TYPE_PREFIX, COUNT_PREFIX = "next_type_probability[", "count_mean["
SURELY_ACTIVE = 0.95


def forecast(forecaster: Any, args: argparse.Namespace) -> None:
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
        if not args.quiet:
            note(f"Shared the ids among {processes} processes.")
    tell(args, f"\n{now_sentence(forecaster, args.now)}\n")
    if is_for_reading(args):
        _print_forecast(pd.concat(parts, ignore_index=True), forecaster.log, sorted(set(args.quantiles)), args.top)
    else:
        write_rows(args, parts)
    drawn = {"values": args.plot_values, "remaining": args.remaining and len(args.ids or forecaster.log) == 1}
    draw(args, lambda ax: plot_forecast(forecaster.model, forecaster, ax=ax, **shared, **drawn))


def _print_forecast(table: pd.DataFrame, log: EventLog, levels: list[float], top: int) -> None:
    span = partial(duration_text, unit=log.axis.unit)
    if not log.axis.is_datetime:
        print(f"Times are in {'seconds' if log.axis.unit else 'the unit of the log'}.")
    attributes = {name: own if (own := f"attribute[{name}]") in table else name for name in log.attributes}
    if len(table) == 1:
        _print_past(table.iloc[0], attributes)
        _print_one(table.iloc[0], levels, top, span)
    else:
        _print_many(table, attributes, levels, top, span)
    if "horizon" in table:
        print("\nTo test the model on this log, run surf backtest.")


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
        inactive = -table.active_probability.clip(upper=0.5)
        shown = table.loc[pd.DataFrame({0: inactive, 1: table[f"wait_{middle}"]}).sort_values([0, 1]).index[:top]]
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
        counts = range_texts(shown, "count", levels, count_text)
        columns[f"events ({bounds})"] = map("{:,.1f} ({})".format, shown.count_mean, counts)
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
    """Returns a typical one of the waits that are not zero."""
    moving = waits[waits > waits * 0]
    return moving.median() if len(moving) else waits.iloc[0]
