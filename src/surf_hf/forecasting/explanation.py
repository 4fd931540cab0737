"""An event log in, a data frame out: one row for each thing that goes with more events, or fewer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.clock.contrasts import Factor
from surf_hf.clock.effects import Effects, Estimate
from surf_hf.clock.group_rates import LogRates
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.observed import long_step
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog
from surf_hf.reading.drivers import Driver
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.signatures import passes_on

COLUMNS = ["effect", "level", "factor", "factor_q10", "factor_q90"]
WITHIN_MONTHS = ("weekday", "hour", "fortnight", "day of month", "holiday", "yearly day")


@passes_on(ReadingOptions)
def explain(
    model: SurFPreTrainedModel,
    df: Any,
    *,
    drivers: Any = None,
    holidays: Any = None,
    closed: Any = None,
    now: Any = None,
    by: str | None = None,
    **reading: Unpack[ReadingKeywords],
) -> pd.DataFrame:
    """What the forecasts learn from this log's calendar and drivers. These are associations, and need not be causes.

    The columns are `effect` ("weekday", "hour", "fortnight", "day of month", "season", "holiday", "yearly day", "trend"
    or a driver's name), `level` ("Saturday", "promotion = 1"), and `factor` with its 80% interval, `factor_q10` to
    `factor_q90`. A factor of 1.3 means 30% more events than usual. docs/calendar.md says what is usual for each.

    Args:
        df: A data frame, a path, or anything else that `load_events` reads.
        drivers: A table or a path of what moves the rate, as in `predict_counts`.
        holidays: A country code such as "US", a list of dates, or a mapping from date to name.
        closed: Dates, or (first, last) pairs, that have no events.
        now: Read only the events before this time.
        by: "type" or "id" adds that column, and gives the effects of each that has enough events for its own. The
            others follow the whole log, whose rows have no type or id.
        reading: The options of `load_events`.
    """
    log, days = read_with_calendar(df, CalendarOptions(None, holidays, closed, drivers), reading, as_rows=True)
    return Explanation.of(model, log, calendar=days, now=now, by=by).table


@dataclass(frozen=True)
class Explanation:
    """`explain`'s rows, by the label of their type or id. The whole log's is None."""

    by: str | None
    groups: dict[Any, list[Estimate]]

    @classmethod
    def of(
        cls,
        model: SurFPreTrainedModel,
        log: EventLog,
        *,
        calendar: CalendarOptions = DEFAULT_CALENDAR,
        now: Any = None,
        by: str | None = None,
    ) -> Explanation:
        model.config.format.require("explain")
        if by not in (None, "type", "id"):
            raise InputError(f"`by` must be 'type', 'id' or None, not {by!r}.")
        if not log.axis.is_datetime:
            raise InputError(
                "Effects are learned from dates, but the times are plain numbers. If they are Unix times, read them "
                "with time_unit and timezone."
            )
        calendar, cut = calendar.read_for(log), None if now is None else log.axis.parse_instant(now)
        times_alone = by is None and calendar.drivers is None
        past = CountedPast.of(log, calendar.parse(log, model.config.format), cut, times_alone=times_alone)
        calendar.review_drivers(log, past.until, -np.inf)
        if past.rates.calendar is None:
            raise InputError("The log spans too many years to have a calendar. Look for a mistyped date.")
        # A table of weeks or months says nothing of the days that its rows are stamped with.
        hidden = WITHIN_MONTHS if log.counts is not None and long_step(past.events.times) else ()
        groups = {
            label: [each for each in estimates if each.is_driver or each.effect not in hidden]
            for label, estimates in _groups(past, by)
        }
        return cls(by, groups)

    @property
    def table(self) -> pd.DataFrame:
        rows = [(label, each) for label, estimates in self.groups.items() for each in estimates]
        table = pd.DataFrame([(each.effect, each.level, *each.factor) for _, each in rows], columns=COLUMNS)
        if self.by is not None:
            table.insert(0, self.by, pd.Series([label for label, _ in rows], dtype=object))
        return table.astype(dict.fromkeys(COLUMNS[2:], float))


def _groups(past: CountedPast, by: str | None) -> Iterator[tuple[Any, Iterable[Estimate]]]:
    """The largest first, and then the whole log if any type or id has nothing of its own."""
    rates = past.rates
    assert rates.calendar is not None
    drivers = rates.calendar.drivers
    whole = Effects.of(rates.fit_shared())
    shared = [driver for driver in drivers if driver.scope is None]

    kinds = sorted({driver.scope[0] for driver in drivers if driver.scope} - {by})
    limited = [each for kind in kinds for each in _limited_drivers(rates, kind, whole)]
    label, has_rest = None, True
    if by is not None:
        names, fits = rates.names[by], rates.fits(by)
        sizes = _sizes(rates, by)
        for group in sorted(fits, key=lambda group: (-sizes[group], str(names[group]))):
            own = Effects.of(fits[group], whole)
            yield names[group], [*own.drivers(shared + _own_drivers(rates, by, group)), *own.calendar()]
        has_rest = int(np.count_nonzero(sizes)) > len(fits)
        if np.count_nonzero(sizes) == 1 and has_rest and sizes.argmax() < len(names):
            label = names[int(sizes.argmax())]
    if has_rest or limited:
        yield label, [*whole.drivers(shared), *limited, *whole.calendar()]


def _limited_drivers(rates: LogRates, kind: str, whole: Effects) -> Iterator[Estimate]:
    """Those that move only some types or ids. Where all have the same levels, they are given as one."""
    names, sizes = rates.names[kind], _sizes(rates, kind)
    found: dict[str, dict[int, list[Estimate]]] = {}
    for group, fit in sorted(rates.fits(kind).items(), key=lambda item: (-sizes[item[0]], str(names[item[0]]))):
        if drivers := _own_drivers(rates, kind, group):
            for each in Effects.of(fit, whole).drivers(drivers):
                found.setdefault(each.effect, {}).setdefault(group, []).append(each)
    for name, by_group in found.items():
        main = {group: [each for each in own if each.level.startswith(f"{name} = ")] for group, own in by_group.items()}
        main = {group: own for group, own in main.items() if own}
        if len(main) < 2 or len({tuple(each.level for each in own) for own in main.values()}) > 1:
            yield from (e._replace(level=f"{e.level}, for {names[g]}") for g, own in by_group.items() for e in own)
            continue
        whose = "" if len(main) == np.count_nonzero(sizes) else f", for its {len(main):,} {kind}s"
        for alike in zip(*main.values(), strict=True):
            # They share their days, so their errors are not taken to cancel.
            factor = np.average([each.factor for each in alike], 0, sizes[list(main)]).round(12)
            yield alike[0]._replace(level=alike[0].level + whose, factor=Factor(*factor.tolist()))


def _own_drivers(rates: LogRates, kind: str, group: int) -> list[Driver]:
    assert rates.calendar is not None
    return [driver for driver in rates.calendar.drivers if driver.scope == (kind, str(rates.names[kind][group]))]


def _sizes(rates: LogRates, kind: str) -> np.ndarray:
    return np.bincount(rates.events.codes if kind == "type" else rates.events.owners, rates.events.counts)
