"""Fits a `RateModel` to a log's events."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.cycles import fit_cycles
from surf_hf.clock.days import SLOTS, Days
from surf_hf.clock.driver_terms import DriverCoding
from surf_hf.clock.hours import fit_slots, hourly_evidence
from surf_hf.clock.local_time import DAY, HOUR, tick_of, to_local
from surf_hf.clock.peak_days import find_peaks, peak_days, yearly_keys
from surf_hf.clock.rate_model import Effect, RateModel
from surf_hf.clock.regression import Regression
from surf_hf.clock.terms import CALENDAR_TERMS, HOLIDAY_TERMS, Term, named_holidays

MIN_EVENTS, MIN_DAYS = 16, 3
MAX_DAYS, MAX_ROWS = 3653, 1830  # ten years of a weekly or monthly table, and five of days
MAX_HOURLY_DAYS = 1100  # where drivers change within a day, which costs 24 times as much
PEAK_DAYS = 200  # that a log must span before its days are searched for peaks
# In each round, how far below its `min_gain` a term may be and stay. Early priors are still too wide.
LENIENCIES = (np.inf, 6.0, 1.5, 0.0, np.inf)
PEAK_ROUND = 2
TREND = Term("trend", lambda days: days.numbers[:, None], 1.0)  # its columns are made in the fit, and never forecast


@dataclass(frozen=True, eq=False)
class RateFit:
    """A model, with what `explain` needs to say how sure it is."""

    model: RateModel
    days: Days | None = None
    counts: np.ndarray | None = None  # [days, SLOTS], or [days, 1] for whole days
    regression: Regression | None = None
    rows: np.ndarray | None = None  # the regression's, among the days
    codings: dict[str, DriverCoding] = field(default_factory=dict)  # by the prefix of their terms' names

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        calendar: Calendar,
        end: float | None = None,
        counts: np.ndarray | None = None,
        base: RateModel | None = None,
    ) -> RateFit:
        """`times` are Unix seconds in any order, watched until `end` if that is known, with `counts` events at each."""
        if not len(times):
            return cls(base or RateModel())
        local = to_local(times, calendar.timezone)
        tick = tick_of(local) if base is None else base.tick
        until = local.max() + tick if end is None else float(to_local(np.array([end]), calendar.timezone)[0])
        # The first and last days are left out unless they were watched whole.
        after, has_hours = int(until // DAY), tick != DAY
        reach = MAX_HOURLY_DAYS if has_hours and calendar.drivers else MAX_DAYS
        first = max(int(-(-local.min() // DAY)), after - reach)
        model = RateModel(tick, after - 1, (base or RateModel()).slots, base=base)
        if after - first < MIN_DAYS:
            return cls(model)
        table = _tally(local, counts, first, after, tick)
        if table.sum() < MIN_EVENTS:
            return cls(model)

        days = Days(np.arange(first, after), calendar, after - 1, has_hours=has_hours)
        usable = calendar.is_open(days.numbers)
        known = np.ones((len(days), 1)) if base is None else base.apart_from_slots(base.days(days.numbers, calendar))

        def slots_given(factors: np.ndarray) -> np.ndarray:
            if not has_hours:
                return model.slots
            evened = table * (usable & ~days.is_holiday)[:, None]
            if factors.shape[1] > 1:
                evened = evened / np.repeat(factors / factors.mean(1, keepdims=True), SLOTS // 24, 1).clip(0.2, 5)
            return fit_slots(days.numbers, evened, model.slots)

        days = replace(days, slots=slots_given(known))
        offset = _log_day_totals(known, days)
        totals, rows = table.sum(1), usable & (offset > np.log(0.01) if base is not None and base.cycles else True)
        cycles, rows = fit_cycles(days, totals, rows)
        rows = np.flatnonzero(rows)[-MAX_ROWS:]
        fit = cls(replace(model, slots=days.slots, cycles=cycles), days, table, rows=rows)
        if len(rows) < 2 * MIN_DAYS or totals[rows].sum() < MIN_EVENTS:
            return fit
        fit = fit._regressed(days, table, rows, offset[rows])
        if any(coding.by_hour for coding in fit.codings.values()):
            fit = replace(fit, model=replace(fit.model, slots=slots_given(fit.model.apart_from_slots(days))))
        return fit

    def _regressed(self, days: Days, table: np.ndarray, rows: np.ndarray, offset: np.ndarray) -> RateFit:
        terms, codings, keys = _terms(days, rows)
        columns = {name: term.columns(days) for name, term in terms.items()}
        hourly = {name: part for name, part in columns.items() if part.ndim == 3}
        shares, evidence = days.hourly_shares.astype(np.float32)[:, None], None
        columns |= {name: (shares @ part)[:, 0] for name, part in hourly.items()}
        if hourly:
            stacked = np.concatenate(list(hourly.values()), 2, dtype=np.float32)
            by_hour = table.reshape(len(days), 24, -1).sum(2)
            evidence = hourly_evidence(days, by_hour, stacked, np.isin(np.arange(len(days)), rows))
            # A day's factor is the mean of its hours' factors, which is above that of their mean.
            swings = stacked @ evidence.best.astype(np.float32)
            swings -= (days.hourly_shares * swings).sum(1, keepdims=True)
            offset = offset + _log_day_totals(np.exp(swings.clip(-9, 9)), days)[rows]

        regression = Regression(days.numbers[rows], table.sum(1)[rows], offset)
        progress = (rows - rows.mean()) / np.ptp(rows)
        regression.add("trend", TREND, np.c_[progress, progress**2 - np.mean(progress**2)], is_shrunk=False)
        for name, part in columns.items():
            if name in hourly or np.ptp(part[rows] * 1.0, axis=0).any():
                regression.add(name, terms[name], part[rows])
        if evidence is not None:
            regression.hourly = [name for name, part in hourly.items() for _ in range(part.shape[2])], evidence
        for number, leniency in enumerate(LENIENCIES):
            regression.step()
            regression.drop_unproven(leniency)
            if number == PEAK_ROUND and np.ptp(rows) >= PEAK_DAYS:
                keys["peak"] = _add_peaks(regression, days, rows)

        effects, logs = {}, np.zeros(len(rows))
        for name, block in regression.blocks.items():
            if name != "trend":
                logs = logs + block.columns @ block.weights
                effects[name] = Effect(block.term, block.weights, -float(np.log(np.exp(logs.clip(-30, 30)).mean())))
                logs += effects[name].shift
        keys = {name: found for name, found in keys.items() if name in effects}
        return replace(
            self, model=replace(self.model, effects=effects, keys=keys), regression=regression, codings=codings
        )


def fit_rate(
    times: np.ndarray, calendar: Calendar, end: float | None = None, counts: np.ndarray | None = None
) -> RateModel:
    return RateFit.of(times, calendar, end, counts).model


def _tally(local: np.ndarray, counts: np.ndarray | None, first: int, after: int, tick: float) -> np.ndarray:
    size = 1 if tick == DAY else 24 if tick == HOUR else SLOTS
    cells = np.floor((local - first * DAY) / (DAY / size)).astype(np.int64).clip(-1, (after - first) * size) + 1
    table = np.bincount(cells, counts, (after - first) * size + 2)[1:-1].reshape(-1, size).astype(np.float64)
    return np.repeat(table, SLOTS // 24, 1) * (24 / SLOTS) if tick == HOUR else table


def _log_day_totals(factors: np.ndarray, days: Days) -> np.ndarray:
    return np.log((factors * days.hourly_shares).sum(1) if factors.shape[1] > 1 else factors[:, 0])


def _terms(days: Days, rows: np.ndarray) -> tuple[dict[str, Term], dict[str, DriverCoding], dict[str, np.ndarray]]:
    """Those that this much log could bear out, the drivers' codings, and the keys of the holidays."""
    span, is_lumpy = np.ptp(rows) + 1, len(rows) < np.ptp(rows) / 20
    terms = {name: term for name, term in CALENDAR_TERMS.items() if span >= term.min_days}
    if is_lumpy:  # a month's total is no evidence of the weekday that it was stamped with
        terms = {name: term for name, term in terms.items() if term.effect == "season"}
    keys, codings = {}, {}
    if days.is_holiday[rows].any():
        keys["holiday"] = np.unique(days.holiday_keys[rows][days.is_holiday[rows]])
        terms |= {name: term for name, term in HOLIDAY_TERMS.items() if days.has_hours or name != "holiday_hours"}
        terms["holiday"] = named_holidays(keys["holiday"])
    for number, driver in enumerate(days.calendar.drivers):
        if driver.scope is None and (coding := DriverCoding.of(driver, days)) is not None:
            codings[f"driver {number}"] = coding
            terms |= {f"driver {number} {name}": term for name, term in coding.terms(days.has_hours).items()}
    return terms, codings, keys


def _add_peaks(regression: Regression, days: Days, rows: np.ndarray) -> np.ndarray:
    keys = find_peaks(yearly_keys(days)[rows], regression.scores())
    if len(keys):
        term = peak_days(keys)
        columns = term.columns(days)[rows]
        regression.add("peak", term, columns)
        # These days were outliers so far. They start from their own counts, so that they are trusted again.
        is_peak, means = columns.any(1), np.exp(regression.fitted)
        regression.fitted = np.where(is_peak, np.log((regression.counts + 0.3) / (1 + 0.3 / means)), regression.fitted)
    return keys
