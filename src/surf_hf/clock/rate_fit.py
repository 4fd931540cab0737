"""Fits a `RateModel` to a log's events, or to the spans of a table of counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import SLOTS, Days
from surf_hf.clock.driver_terms import DriverCoding
from surf_hf.clock.hours import fit_slots, hourly_evidence
from surf_hf.clock.local_time import DAY, HOUR, tick_of, to_local
from surf_hf.clock.rate_model import RateModel, is_driver, terms_for
from surf_hf.clock.regression import Regression
from surf_hf.clock.terms import (
    CALENDAR_TERMS,
    CYCLES,
    HOLIDAY_TERMS,
    LULL,
    Term,
    day_keys,
    find_peaks,
    fit_cycles,
    holidays_on,
)
from surf_hf.reading.drivers.driver import FAR_PAST, Scope, StepFunction
from surf_hf.sequences.spans import Spans

MIN_EVENTS, MIN_DAYS = 16, 3
MAX_DAYS, MAX_ROWS = 3653, 1830  # ten years of a weekly or monthly table, and five of days
MAX_HOURLY_DAYS = 1100  # where drivers change within a day, which costs 24 times as much
PEAK_DAYS = 200  # that a log must span before its days are searched for peaks
# In each round, how far below its `min_gain` a term may be and stay. Early priors are still too wide.
LENIENCIES = (np.inf, 6.0, 1.5, 0.0, np.inf)
SEARCH_ROUND = 2  # after which the errors are searched for peak days and lags
WEEKLY_SEASON_DAYS = 1000  # from which a season that the days do not show is looked for in their weekly totals
MIN_LAG_SCORE = 3.3  # in standard deviations
REFINEMENTS = 4  # Gauss-Newton steps on the sum over each long period
HEADROOM, DRIVER_HEADROOM = 1.35, 4.0  # over the highest factor that the log has shown: without drivers, and with
MAX_GROWTH = 3.0  # of the level since a busy day, that carries over to what that day has shown
RECENT_DAYS = 20  # the half-life of what a driver has done lately
TREND = Term("trend", lambda days: days.numbers[:, None], 1.0)  # its columns are made in the fit, and never forecast
# The calendar's terms that totals of weeks or months can show, by the least days in a period that hides them.
HIDDEN_FROM = {"season": 200, "month": 200, "year_end": 20, "fine_season": 20, "month_curve": 20}


@dataclass(frozen=True, eq=False)
class Rows:
    """The regression's rows. Each is one day, or a run of days whose total alone is known."""

    days: np.ndarray  # the places of all their days, in order
    firsts: np.ndarray  # each row's first place in `days`
    exposures: np.ndarray  # of each of `days`: its open share, times any factor that is already known

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def are_days(self) -> bool:
        return len(self.firsts) == len(self.days)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.firsts, append=len(self.days))

    @cached_property
    def middles(self) -> np.ndarray:
        return np.add.reduceat(self.days, self.firsts) / self.sizes

    def offsets(self, logs: np.ndarray | float = 0.0) -> np.ndarray:
        """Returns the log of each row's exposure, with these further log factors on each of `days`."""
        return np.log(np.add.reduceat(self.exposures * np.exp(logs), self.firsts))

    def means(self, columns: np.ndarray, logs: np.ndarray | float = 0.0) -> np.ndarray:
        """Returns the mean of `[all days, any]` columns in each row, weighted by the events that are expected."""
        if self.are_days:
            return columns[self.days]
        weights = (self.exposures * np.exp(logs))[:, None]
        return np.add.reduceat(columns[self.days] * weights, self.firsts) / np.add.reduceat(weights, self.firsts)


@dataclass(frozen=True, eq=False)
class RateFit:
    """A model, with what `explain` needs to say how sure it is."""

    model: RateModel
    days: Days | None = None
    counts: np.ndarray | None = None  # [days, SLOTS], or [days, 1] for whole days
    rows: Rows | None = None
    regression: Regression | None = None

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        calendar: Calendar,
        end: float | None = None,
        counts: np.ndarray | None = None,
        base: RateModel | None = None,
        scope: Scope = None,
    ) -> RateFit:
        """Fits events at `times`, which are Unix seconds in any order, with `counts` events at each.

        Args:
            end: Until when the log was watched, if that is known.
            base: The whole log's model, if these are the events of one type or id.
            scope: That type or id, whose own drivers then apply too.
        """
        if not len(times):
            return cls(base or RateModel())
        local = to_local(times, calendar.timezone)
        tick = tick_of(local) if base is None else base.tick
        until = local.max() + tick if end is None else float(to_local(np.array([end]), calendar.timezone)[0])
        numbers = _whole_days(local.min(), until, tick, calendar)
        model = RateModel(tick, int(until // DAY) - 1, (base or RateModel()).slots, base=base)
        if len(numbers) < MIN_DAYS:
            return cls(model)
        table = _tally(local, counts, numbers, tick)
        return _fit(model, calendar, scope, numbers, table, np.isfinite(table).all(1), numbers)

    @classmethod
    def of_spans(cls, spans: Spans, calendar: Calendar, base: RateModel | None = None, scope: Scope = None) -> RateFit:
        """Fits the sum of the series, in the periods in which any is known. All times are on the wall clock."""
        is_known, edges = ~np.isnan(spans.amounts).all(0), spans.edges
        if not is_known.any():
            return cls(base or RateModel())
        tick = DAY if spans.step > 0.9 * DAY else tick_of(edges)
        edges = np.round(edges / DAY) * DAY if tick == DAY else edges
        numbers = _whole_days(edges[is_known.argmax()], edges[-1], tick, calendar)
        model = RateModel(tick, int(edges[-1] // DAY) - 1, (base or RateModel()).slots, base=base)
        if len(numbers) < MIN_DAYS:
            return cls(model)
        size, lengths = 1 if tick == DAY else SLOTS, np.maximum(np.diff(edges), 1e-9)
        cells = DAY * (numbers[0] + np.arange(len(numbers) * size + 1) / size)
        table, seen = (
            StepFunction(edges[:-1], edges[1:], part).integrals(cells).reshape(-1, size).clip(0)
            for part in (np.nansum(spans.amounts, 0) / lengths, is_known * size / DAY)
        )
        is_watched = seen.mean(1) > 0.5
        if size > 1 and (seen[is_watched] < 0.999).any():  # the unknown hours of a day are taken to be like its others
            shape = table.sum(0) / np.maximum(seen.sum(0), 1e-9) + 1e-9
            table = table + (1 - seen) * shape * (table.sum(1) / (seen @ shape + 1e-300))[:, None]
            is_watched &= seen @ shape > 0.5 * shape.sum()
        if spans.step < 1.5 * DAY:
            return _fit(model, calendar, scope, numbers, table, is_watched, numbers)
        periods = np.searchsorted(edges, numbers * DAY, "right") - 1
        return _fit(model, calendar, scope, numbers, table, is_watched & (edges[periods] >= cells[0]), periods)


def fit_rate(
    times: np.ndarray, calendar: Calendar, end: float | None = None, counts: np.ndarray | None = None
) -> RateModel:
    return RateFit.of(times, calendar, end, counts).model


def _whole_days(start: float, end: float, tick: float, calendar: Calendar) -> np.ndarray:
    """The first and last days are left out unless they were watched whole."""
    after, reach = int(end // DAY), MAX_HOURLY_DAYS if tick != DAY and calendar.drivers else MAX_DAYS
    return np.arange(max(int(-(-start // DAY)), after - reach), after)


def _tally(local: np.ndarray, counts: np.ndarray | None, numbers: np.ndarray, tick: float) -> np.ndarray:
    size = 1 if tick == DAY else 24 if tick == HOUR else SLOTS
    cells = np.floor((local - numbers[0] * DAY) / (DAY / size)).astype(np.int64).clip(-1, len(numbers) * size) + 1
    table = np.bincount(cells, counts, len(numbers) * size + 2)[1:-1].reshape(-1, size).astype(np.float64)
    return np.repeat(table, SLOTS // 24, 1) * (24 / SLOTS) if tick == HOUR else table


def _fit(
    model: RateModel,
    calendar: Calendar,
    scope: Scope,
    numbers: np.ndarray,
    table: np.ndarray,
    is_watched: np.ndarray,
    periods: np.ndarray,
) -> RateFit:
    """Fits `[days, 1 or SLOTS]` counts. Days that share a number in `periods` share their total evenly in `table`."""
    table, base = np.where(is_watched[:, None], table, 0.0), model.base
    if table.sum() < MIN_EVENTS:
        return RateFit(model)
    # The fit reads no coming row of a driver, so that a what-if needs no new one.
    end = (numbers[-1] + 1) * DAY
    own = [driver.between(FAR_PAST, end) for driver in calendar.drivers if driver.scope in (None, scope)]
    days = Days(numbers, replace(calendar, drivers=tuple(own)), model.last_seen, has_hours=table.shape[1] > 1)
    row_days, open_shares = len(periods) / (periods[-1] - periods[0] + 1), 1 - calendar.closed_shares(numbers)
    usable = is_watched & (calendar.is_open(numbers) if row_days == 1 else open_shares > 1e-6)

    known = np.ones((len(days), 1)) if base is None else base.apart_from_slots(base.days(numbers, days.calendar))
    codings: dict[str, DriverCoding] = {}
    for driver in own:
        if (coding := DriverCoding.of(driver, days)) is not None:
            coding = codings[f"driver {len(codings)}"] = coding.with_closed_levels(days, table, usable, row_days)
            known = known * coding.open_shares(days) if coding.closed else known

    def slots_given(factors: np.ndarray) -> np.ndarray:
        if not days.has_hours:
            return model.slots
        evened = table * (usable & ~days.is_holiday)[:, None]
        if factors.shape[1] > 1:
            swings = factors / (factors.mean(1, keepdims=True) + 1e-300)
            evened = evened / np.repeat(swings, SLOTS // 24, 1).clip(0.2, 5)
        return fit_slots(numbers, evened, model.slots)

    cache, days = days.cache, replace(days, slots=slots_given(known))
    days.cache.update(cache)
    exposures = _day_totals(known, days) * (1.0 if row_days == 1 else open_shares)
    is_open = usable & (exposures > (0.01 if base is not None and base.cycles else 1e-6))
    cycles, is_kept = fit_cycles(days, table.sum(1), is_open, CYCLES if row_days == 1 else ["open_months"])
    kept = np.flatnonzero(is_kept)[-MAX_ROWS if row_days == 1 else 0 :]
    rows = Rows(kept, np.flatnonzero(np.diff(periods[kept], prepend=-np.inf)), exposures[kept])
    model = replace(model, slots=days.slots, cycles=cycles, codings=codings)
    totals = np.bincount(periods - periods[0], table.sum(1))[periods[kept[rows.firsts]] - periods[0]]
    if len(rows) < 2 * MIN_DAYS or totals.sum() < MIN_EVENTS:
        return RateFit(model, days, table, rows)

    regression, keys = _regress(days, table, rows, totals, codings)
    model = _with_effects(replace(model, keys=keys), regression, days, rows)
    if regression.hourly is not None:
        model = replace(model, slots=slots_given(model.apart_from_slots(days)))
    return RateFit(model, days, table, rows, regression)


def _day_totals(factors: np.ndarray, days: Days) -> np.ndarray:
    return (factors * days.hourly_shares).sum(1) if factors.shape[1] > 1 else factors[:, 0]


def _candidates(days: Days, rows: Rows, codings: dict[str, DriverCoding]) -> list[str]:
    """The names of the terms that this much log could bear out."""
    span, row_days = np.ptp(rows.days) + 1, len(rows.days) / len(rows)
    names = [name for name, term in CALENDAR_TERMS.items() if span >= term.min_days]
    if not _has_seen_year_end(days, rows):
        names.remove("year_end")
    if not rows.are_days:
        names = [name for name in names if row_days < HIDDEN_FROM.get(name, 0)]
    elif len(rows) < span / 20:  # a billing run is no evidence of the weekday that it fell on
        names = [name for name in names if CALENDAR_TERMS[name].effect == "season"]
    if days.is_holiday[rows.days].any():
        names += [name for name in (*HOLIDAY_TERMS, "holiday") if days.has_hours or name != "holiday_hours"]
    return names + [f"{prefix} {name}" for prefix, coding in codings.items() for name in coding.terms(days.has_hours)]


def _regress(
    days: Days, table: np.ndarray, rows: Rows, totals: np.ndarray, codings: dict[str, DriverCoding]
) -> tuple[Regression, dict[str, np.ndarray]]:
    """Returns the settled regression, and the keys that its terms need."""
    keys = {"holiday": holidays_on(days, rows.days)}
    terms = terms_for(keys, codings)
    columns = {name: terms[name].columns(days) for name in _candidates(days, rows, codings)}
    hourly = {name: part for name, part in columns.items() if part.ndim == 3}
    shares, evidence, offsets = days.hourly_shares.astype(np.float32)[:, None], None, rows.offsets()
    columns |= {name: (shares @ part)[:, 0] for name, part in hourly.items()}
    if hourly:
        stacked = np.concatenate(list(hourly.values()), 2, dtype=np.float32)
        by_hour = table.reshape(len(days), 24, -1).sum(2)
        evidence = hourly_evidence(days, by_hour, stacked, np.isin(np.arange(len(days)), rows.days))
        # A day's factor is the mean of its hours' factors, which is above that of their mean.
        swings = stacked @ evidence.best.astype(np.float32)
        swings -= (days.hourly_shares * swings).sum(1, keepdims=True)
        offsets = offsets + np.log(_day_totals(np.exp(swings.clip(-9, 9)), days)[rows.days])

    regression = Regression(rows.middles, totals / _dispersion(totals, offsets, rows), offsets)
    _add_trend(regression, rows)
    means = {name: rows.means(part) for name, part in columns.items()}
    lags = {name: means.pop(name) for name in list(means) if name.endswith(" lags")}
    for name, part in means.items():
        if name in hourly or (np.ptp(part * 1.0, axis=0) > 1e-9).any():
            regression.add(name, terms[name], part)
    if evidence is not None:
        regression.hourly = [name for name, part in hourly.items() for _ in range(part.shape[2])], evidence
    for number, leniency in enumerate(LENIENCIES):
        regression.step()
        regression.drop_unproven(leniency)
        lull = regression.blocks.get("year_end")
        if lull is not None and lull.weights[0] < 0 < number < len(LENIENCIES) - 1:
            del regression.blocks["year_end"]  # a busy turn of the year has another shape, which the peak days can take
        if number == SEARCH_ROUND:
            scores = regression.scores()
            for name in (name for name, part in lags.items() if _explains(part, scores)):
                regression.add(name, terms[name], lags[name])
            if rows.are_days and np.ptp(rows.days) >= PEAK_DAYS:
                keys |= _add_peaks(regression, days, rows, scores)
    lost_season = "season" in means and "season" not in regression.blocks
    if not rows.are_days:
        _refine(regression, rows, columns)
    elif lost_season and np.ptp(rows.days) >= WEEKLY_SEASON_DAYS and len(rows) >= 300:
        _add_season_of_weeks(regression, rows, columns["season"])
    return regression, {name: found for name, found in keys.items() if name == "week" or name in regression.blocks}


def _dispersion(totals: np.ndarray, offsets: np.ndarray, rows: Rows) -> float:
    """The variance of a row over its mean, where that is clearly below a Poisson count's 1. Otherwise 1."""
    lag = 7 if rows.are_days else round(365.25 * len(rows) / len(rows.days))
    rates, sizes = totals / np.exp(offsets), np.exp(offsets).mean()
    if len(rows) < 16 or (mean := rates.mean()) * sizes < 3:
        return 1.0
    changes = np.diff(rates)
    variances = [(changes**2).mean() / 2]
    variances += [((changes[lag:] - changes[:-lag]) ** 2).mean() / 4] if 0 < lag <= len(rows) - 12 else []
    return float(np.clip(3 * min(variances) * sizes / mean, 1e-4, 1))


def _explains(columns: np.ndarray, scores: np.ndarray) -> bool:
    """Whether the errors follow any of the columns. Slow changes are left out, since the level takes them up."""
    fast = columns - uniform_filter1d(columns, 15, axis=0)
    return bool((np.abs(scores.clip(-4, 4) @ fast) > MIN_LAG_SCORE * np.sqrt((fast**2).sum(0)) + 1e-6).any())


def _add_peaks(regression: Regression, days: Days, rows: Rows, scores: np.ndarray) -> dict[str, np.ndarray]:
    keys = {"peak": find_peaks(day_keys(days)[rows.days], scores)}
    if not len(keys["peak"]):
        return {}
    if (block := regression.blocks.get("weekday")) is not None:
        week = block.term.columns(Days(np.arange(4, 11))) @ block.weights  # from a Monday
        keys["week"] = week - np.median(week)
    terms = terms_for(keys, {})
    for name in ("peak", "peak_any_weekday")[: len(keys)]:
        regression.add(name, terms[name], terms[name].columns(days)[rows.days])
    # These days were outliers so far. They start from their own counts, so that they are trusted again.
    is_peak, means = regression.blocks["peak"].columns.any(1), np.exp(regression.fitted)
    regression.fitted = np.where(is_peak, np.log((regression.counts + 0.3) / (1 + 0.3 / means)), regression.fitted)
    return keys


def _add_season_of_weeks(regression: Regression, rows: Rows, columns: np.ndarray) -> None:
    """Keeps a season that weekly totals show. Day by day, the level has to follow short swings, and takes it up too."""
    firsts = np.flatnonzero(np.diff((rows.days - rows.days[-1] - 1) // 7, prepend=-np.inf))
    known = sum(block.columns @ block.weights for name, block in regression.blocks.items() if name != "trend")
    weeks = Rows(rows.days, firsts, np.exp(np.clip(regression.offset + known, -20, 20)))
    weekly = Regression(weeks.middles, np.add.reduceat(regression.counts, firsts), weeks.offsets())
    _add_trend(weekly, weeks)
    weekly.add("season", CALENDAR_TERMS["season"], weeks.means(columns))
    for leniency in LENIENCIES:
        weekly.step()
        weekly.drop_unproven(leniency)
        if "season" not in weekly.blocks:
            return
    regression.add("season", CALENDAR_TERMS["season"], columns[rows.days], is_shrunk=False)
    regression.blocks["season"].variances = weekly.blocks["season"].variances
    regression.step()


def _add_trend(regression: Regression, rows: Rows) -> None:
    progress = (rows.middles - rows.middles.mean()) / np.ptp(rows.middles)
    regression.add("trend", TREND, np.c_[progress, progress**2 - np.mean(progress**2)], is_shrunk=False)


def _refine(regression: Regression, rows: Rows, columns: dict[str, np.ndarray]) -> None:
    """So far a long period had the mean of its days' log factors. This fits the log of the sum of their factors."""
    blocks = {name: block for name, block in regression.blocks.items() if name != "trend"}
    for _ in range(REFINEMENTS if blocks else 0):
        logs = sum(columns[name][rows.days] @ block.weights for name, block in blocks.items()).clip(-9, 9)
        if np.abs(logs - np.repeat(np.add.reduceat(logs, rows.firsts) / rows.sizes, rows.sizes)).max() < 0.15:
            return
        for name, block in blocks.items():
            block.columns = rows.means(columns[name], logs)
        regression.offset = rows.offsets(logs) - sum(block.columns @ block.weights for block in blocks.values())
        regression.step()


def _with_effects(model: RateModel, regression: Regression, days: Days, rows: Rows) -> RateModel:
    effects, logs, driven = {}, np.zeros(len(rows)), np.zeros(len(rows))
    for name, block in regression.blocks.items():
        if name != "trend":
            own = block.columns @ block.weights
            shift = -float(np.log(np.exp((logs + own).clip(-30, 30)).mean()))
            effects[name], logs = np.r_[block.weights, shift], logs + own + shift
            driven += (own + shift) * is_driver(name)
    model = replace(model, effects=effects)
    if not effects:
        return model

    # A row has shown its factor only as far as its count bears that out, and if the level was not far lower then.
    counts, levels = regression.counts, regression.fitted - regression.offset - logs
    shortfalls = np.minimum(np.log(counts + np.sqrt(counts) + 0.5) - regression.fitted, 0)
    shortfalls += np.minimum(levels - levels[-1] + np.log(MAX_GROWTH), 0)
    dated = logs - driven
    if not rows.are_days:
        dated, driven = (
            model.log_factors([name for name in effects if is_driver(name) == side], days)[rows.days, 0]
            for side in (False, True)
        )
    shown, kinds = dated + np.repeat(shortfalls, rows.sizes), model.day_kinds(days)[rows.days]
    kinds[:, 0] = ~kinds[:, 1:].any(1)
    ceilings = np.where(kinds, shown[:, None], 0).max(0, initial=0) + np.log(HEADROOM)
    ceilings = np.r_[max((shown + driven).max(), ceilings.max()) + np.log(DRIVER_HEADROOM), ceilings]
    codings = {prefix: _corrected(prefix, model, days, rows) for prefix in model.codings}
    return replace(model, effects=effects | _unseen_lull(model, days, rows), codings=codings, ceilings=ceilings)


def _corrected(prefix: str, model: RateModel, days: Days, rows: Rows) -> DriverCoding:
    """Where a driver is unknown, its effect is to be its mean effect, which is not the effect of its mean."""
    coding, names = model.codings[prefix], [name for name in model.effects if name.startswith(f"{prefix} ")]
    if not names or coding.holds:
        return coding
    recent = rows.days[rows.days >= rows.days[-1] - 365]
    last_year = model.days(days.numbers[recent[0] : recent[-1] + 1], days.calendar)
    actual, usual = (
        _day_totals(np.exp(model.log_factors(names, each).clip(-9, 9)), each)[recent - recent[0]]
        for each in (last_year, model.days(last_year.numbers, Calendar()))
    )
    is_unknown = coding.cells(days).is_unknown[recent].all(1)
    if is_unknown.all():
        return coding
    overall = actual[~is_unknown].sum() / usual[~is_unknown].sum()
    ratios = np.where(is_unknown, overall, actual / usual)
    # What it has done lately goes on, as a level would, as far as that is more than chance.
    weights = 0.5 ** ((recent[-1] - recent) / RECENT_DAYS) * usual
    weights /= weights.sum()
    gap, noise = weights @ ratios - overall, (np.diff(ratios, prepend=overall) ** 2).mean() / 2 * (weights**2).sum()
    lately = overall + gap * gap**2 / (gap**2 + 4 * noise + 1e-12)
    return replace(coding, corrections=(float(np.log(overall)), float(np.log(lately))))


def _has_seen_year_end(days: Days, rows: Rows) -> bool:
    """The first days of a log do not count, since it may start with a burst or a trickle."""
    places = rows.days[rows.days >= rows.days[0] + 14]
    return bool(CALENDAR_TERMS["year_end"].columns(days)[places].sum() / np.log(LULL).sum() > 0.3)


def _unseen_lull(model: RateModel, days: Days, rows: Rows) -> dict[str, np.ndarray]:
    """A log that has not seen the turn of a year is expected to slow down then, as far as it does all weekend."""
    if model.base is not None or not rows.are_days or _has_seen_year_end(days, rows):
        return {}
    week = Days(np.arange(4, 11))
    factors = np.exp(model.log_factors({"weekday"} & {*model.effects}, week))[:, 0]
    factors = factors * model.cycles.get("open_weekdays", 1.0)
    depth = 1 - factors[5:].max() / factors[:5].mean()
    return {"year_end": np.array([depth, 0.0])} if depth > 0.15 else {}
