"""What was learned of a log: one row for each thing that goes with more events, or fewer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surf_hf.clock import effects
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import Days
from surf_hf.clock.effects import CLOSED, REFERENCE, UNKNOWN, Z_90, Effects, Estimate, Factor
from surf_hf.clock.group_rates import LogRates
from surf_hf.clock.local_time import DAY
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.series_rates import SeriesRates
from surf_hf.errors import InputError
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading.drivers import Driver

COLUMNS = ["effect", "level", "factor", "factor_q10", "factor_q90"]
WITHIN_PERIODS = ("weekday", "hour", "fortnight", "day of month")  # which a table of weeks or months does not show


@dataclass(frozen=True)
class Explanation:
    """`explain`'s rows, by the label of their type or id, or the tuple of their keys. The whole log's is None."""

    by: str | list[str] | None
    groups: dict[Any, list[Estimate]]
    keys: pd.DataFrame | None = None  # a row for each group but the whole log, where `by` is a list

    @classmethod
    def of(
        cls,
        model: SurFPreTrainedModel,
        past: CountedPast,
        *,
        calendar: CalendarOptions = DEFAULT_CALENDAR,
        by: Any = None,
        warn: bool = True,
    ) -> Explanation:
        """Explains the whole log, or each type, id or series that `by` names. `warn` reviews the drivers."""
        model.config.format.require("explain")
        if not past.log.axis.is_datetime:
            raise InputError(
                "Effects are learned from dates, but the times are plain numbers. If they are Unix times, read them "
                "with time_unit and timezone."
            )
        if past.calendar is None:
            raise InputError("Effects are part of the calendar, which calendar=False turns off.")
        if past.rates.calendar is None:
            raise InputError("The log spans too many years to have a calendar. Look for a mistyped date.")
        if warn:
            calendar.review_drivers(past.log, past.until, -np.inf)
        keys = None
        if by is None or (isinstance(by, str) and by in ("type", "id")):
            groups = dict(_by_type_or_id(past, by))
        else:
            by = list(by) if np.iterable(by) and not isinstance(by, str) else [by]
            if not by or not all(isinstance(name, str) for name in by) or len(set(by)) < len(by):
                raise InputError(f"`by` must be 'type', 'id', or a list of the log's columns, not {by!r}.")
            if calendar.drivers is not None:
                calendar.drivers.check_keys()
            groups, keys = _by_keys(past, by)
        if past.spans is not None and past.spans.step > 1.5 * DAY:
            groups = {
                label: [each for each in estimates if each.is_driver or each.effect not in WITHIN_PERIODS]
                for label, estimates in groups.items()
            }
        return cls(by, groups, keys)

    @property
    def table(self) -> pd.DataFrame:
        rows = [(each.effect, each.level, *each.factor) for estimates in self.groups.values() for each in estimates]
        table = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))
        owners = np.repeat(np.arange(len(self.groups)), [len(estimates) for estimates in self.groups.values()])
        if self.keys is not None:
            return pd.concat([self.keys.iloc[owners].reset_index(drop=True), table], axis=1)
        if isinstance(self.by, str):
            labels = list(self.groups)
            table.insert(0, self.by, pd.Series([labels[owner] for owner in owners], dtype=object))
        return table


def _by_type_or_id(past: CountedPast, by: str | None) -> Iterator[tuple[Any, list[Estimate]]]:
    """The largest first, and then the whole log if any type or id has nothing of its own."""
    rates = past.rates
    assert rates.calendar is not None
    # The summary of a driver with other keys says less than its series do.
    pooled = {driver.name: driver for driver in rates.calendar.keyed if len(driver.keys) > 1 or not driver.keys[0].role}
    drivers, whole = rates.calendar.drivers, Effects.of(rates.fit_shared())
    shared = [driver for driver in drivers if driver.scope is None]

    kinds = sorted({driver.scope[0] for driver in drivers if driver.scope and driver.name not in pooled} - {by})
    limited = [each for kind in kinds for each in _limited_drivers(rates, kind, whole, set(pooled))]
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
    if pooled:
        keys = list(dict.fromkeys(key.name for driver in pooled.values() for key in driver.keys))
        series, sizes = _series(past, keys)
        limited += [each.mean(sizes) for each in _keyed_effects(series) if each.effect in pooled]
    if has_rest or limited:
        yield label, [*whole.drivers([each for each in shared if each.name not in pooled]), *limited, *whole.calendar()]


def _limited_drivers(rates: LogRates, kind: str, whole: Effects, pooled: set[str]) -> Iterator[Estimate]:
    """The effects of the drivers that move only some types or ids. Those with the same levels are given as one."""
    names, sizes = rates.names[kind], _sizes(rates, kind)
    found: dict[str, dict[int, list[Estimate]]] = {}
    for group, fit in sorted(rates.fits(kind).items(), key=lambda item: (-sizes[item[0]], str(names[item[0]]))):
        if drivers := [each for each in _own_drivers(rates, kind, group) if each.name not in pooled]:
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
    return np.bincount(rates.groups(rates.events, kind), rates.events.counts)


class SeriesEffect(NamedTuple):
    """One level of an effect in every series."""

    effect: str
    level: str
    factors: np.ndarray  # [series, 3] each with its 80% interval
    is_driver: bool = False
    is_flag: bool = False

    def mean(self, sizes: np.ndarray) -> Estimate:
        """The series share much of their errors, so these are not taken to cancel."""
        return self.estimate(np.average(self.factors, 0, sizes + 1e-9).round(12).tolist())

    def estimate(self, factor: Iterable[float]) -> Estimate:
        return Estimate(self.effect, self.level, Factor(*factor), self.is_driver, self.is_flag)


def _series(past: CountedPast, by: list[str]) -> tuple[SeriesRates, np.ndarray]:
    """The series' rates, and their totals."""
    rates = past.series_rates(by)
    assert rates is not None
    return rates, np.nansum(past.counted(by).spans.amounts, 1)


def _by_keys(past: CountedPast, by: list[str]) -> tuple[dict[Any, list[Estimate]], pd.DataFrame]:
    """Each series' effects and then the whole log's, and their keys."""
    rates, sizes = _series(past, by)
    assert rates.model.total is not None
    fit = RateFit.of_spans(rates.model.total, rates.unkeyed)
    whole, keyed = Effects.of(fit), list(_keyed_effects(rates))
    shared = [*whole.drivers([each for each in rates.unkeyed.drivers if each.scope is None]), *whole.calendar()]
    found = [*keyed, *_shared_effects(rates, fit, {(each.effect, each.level): each.factor for each in shared})]
    factors = np.stack([each.factors for each in found], 1).tolist() if found else [[]] * len(sizes)
    groups: dict[Any, list[Estimate]] = {
        label: [effect.estimate(factor) for effect, factor in zip(found, own, strict=True)]
        for label, own in zip(rates.keys.itertuples(index=False, name=None), factors, strict=True)
    }
    keys = past.counted(by).keys
    keys = replace(keys, codes=np.r_[keys.codes, np.full((1, len(by)), -1)])
    return groups | {None: [*(each.mean(sizes) for each in keyed), *shared]}, keys.frame()


def _series_factors(rates: SeriesRates, place: slice, columns: np.ndarray, shared: Factor = REFERENCE) -> np.ndarray:
    """`[series, 3]` where these of the columns change by so much, on top of a factor that all series share."""
    model = rates.model
    if not model.weights.size:
        return np.tile(UNKNOWN if shared == REFERENCE else shared, (len(rates.keys), 1))
    width = np.log(shared.high / shared.low) / 2 if shared.low > 0 else 0.0
    widths = np.sqrt(Z_90**2 * (model.errors[:, place] * columns**2).sum(1) + width**2)
    return shared.value * np.exp((model.weights[:, place] * columns).sum(1)[:, None] + widths[:, None] * [0, -1, 1])


def _keyed_effects(rates: SeriesRates) -> Iterator[SeriesEffect]:
    """A flag on against off, a category against "none" or the commonest, and a number against its median."""
    drivers, (start, end) = {driver.name: driver for driver in rates.calendar.keyed}, rates.model.edges[[0, -1]]
    for coding, place in zip(rates.model.codings, rates.keyed_places, strict=True):
        if coding.kind == "number" and coding.has_own_scales:
            for change, words in ((-20, "below"), (-10, "below"), (10, "above")):
                columns = coding.columns_at(1 + change / 100, is_ratio=True) - coding.columns_at(1, is_ratio=True)
                level = f"{coding.name} = {abs(change)}% {words} its usual"
                yield SeriesEffect(coding.name, level, _series_factors(rates, place, columns), True)
            continue
        usual, values = 0.0, [1.0]
        if coding.kind == "number":
            usual, values = effects.shown_numbers(drivers[coding.name].values_within(start, end))
        elif coding.kind == "category":
            values = [float(number) for number in range(coding.size)]
            usual = next((value for value in values if coding.labels[int(value)].casefold() == "none"), 0.0)
        if usual in coding.closed:
            values = sorted({usual, *values})
            usual = next(value for value in (*values, 1.0) if value not in coding.closed)
        reference = coding.columns_at(None if coding.is_listed else usual)
        for value in values:
            factors = _series_factors(rates, place, coding.columns_at(value) - reference)
            if value in coding.closed:
                factors[:] = CLOSED
            yield SeriesEffect(coding.name, effects.level_name(coding, value), factors, True, coding.kind == "flag")


def _shared_effects(rates: SeriesRates, fit: RateFit, whole: dict[tuple[str, str], Factor]) -> Iterator[SeriesEffect]:
    """Each series' own share in the drivers that all have, and in the week, the season and the holidays."""
    if fit.days is None or not rates.model.weights.size:
        return
    days, everything = Days(fit.days.numbers[-728:], rates.unkeyed), slice(None)
    edges = DAY * np.r_[days.numbers, days.numbers[-1] + 1]

    def columns(effect: str, calendar: Calendar = rates.unkeyed) -> np.ndarray:
        parts = [part * (name == effect) for name, _, part in rates.model.blocks(edges, calendar)]
        joined = np.concatenate([np.zeros((len(days), 0)), *parts], 1)
        return np.pad(joined, ((0, 0), (0, rates.model.weights.shape[1] - joined.shape[1])))

    for coding in fit.model.codings.values():
        usual, values = effects.shown_values(coding, fit.days)
        calendars = {value: effects.held_at(value, coding, days) for value in (usual, *values)}
        at = {value: columns(f"driver {coding.name}", calendar).mean(0) for value, calendar in calendars.items()}
        for value in values:
            shared = whole.get((coding.name, level := effects.level_name(coding, value)), REFERENCE)
            factors = _series_factors(rates, everything, at[value] - at[usual], shared)
            yield SeriesEffect(coding.name, level, factors, True, coding.kind == "flag")
    holidays = days.calendar.holidays.names(days.numbers[0], days.numbers[-1])
    for effect in ("weekday", "season", "holiday"):
        own, levels = columns(effect), {name: (days.holiday_keys == key).any(1) for key, name in holidays.items()}
        levels = levels if effect == "holiday" else effects.levels_of(effect, days, days)
        if not own.any() or not levels:
            continue
        own -= np.median(own, 0) * (effect == "holiday")
        means = [(own[chosen].mean(0), whole.get((effect, level), REFERENCE)) for level, chosen in levels.items()]
        found = np.stack([_series_factors(rates, everything, *each) for each in means])
        if effect == "weekday" and rates.model.open_weekdays is not None:
            found *= rates.model.open_weekdays.T[..., None]
        found /= 1.0 if effect == "holiday" else found[..., :1].mean(0)  # against the series' average day
        yield from (SeriesEffect(effect, level, factors) for level, factors in zip(levels, found, strict=True))
