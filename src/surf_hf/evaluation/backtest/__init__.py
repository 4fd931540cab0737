"""Holds back the end of a log, to see whether the model can be trusted on it."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.by_id import histories_at, long_horizon, room_after, score_horizons, score_remaining
from surf_hf.evaluation.backtest.cross_validation import cross_validate
from surf_hf.evaluation.backtest.giveaways import GiveawayWarning, find_giveaways
from surf_hf.evaluation.backtest.next_events import score_next_events
from surf_hf.evaluation.backtest.report import Backtest, giveaway_text, horizon_text
from surf_hf.evaluation.backtest.scores import Scores
from surf_hf.evaluation.backtest.volume import score_volume
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import Period, period_text
from surf_hf.forecasting.endings import ids_end
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.forecasting.histories import Snapshot
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.forecasting.quantile_columns import check_whole_numbers
from surf_hf.questions import COUNT, NEXT_TIME, NEXT_TYPE, QUESTIONS, REMAINING, RETURN, VALUE, VOLUME, at_any_range
from surf_hf.reading.options import keys_of
from surf_hf.reading.report import warn_user
from surf_hf.sequences.cutting import count_until, only_events
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

__all__ = ["Backtest", "backtest", "cross_validate"]

MIN_PAST_GAPS = 5
MIN_WINDOWS = 5  # that a default horizon leaves room for
NOTICEABLY_SHORTER = 0.9  # months differ in length


@passes_on(Forecaster.prepare)
def backtest(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    questions: Iterable[str] | None = None,
    holdout: float = 0.2,
    horizon: Any = "auto",
    freq: Any = None,
    by: Any = None,
    remaining: bool | None = None,
    attrition: bool = True,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = 0,
    show_progress: bool = False,
    **options: Unpack[PrepareKeywords],
) -> Backtest:
    """Forecast the end of a log from what came before, and compare the model with simple baselines.

    It asks when each id's next event comes and of what type; the volume of the whole log in each period; whether each
    id comes back within a horizon, how often and with what value; and, where ids end, how long each has left. Of a
    table of counts it asks only the volume.

    Args:
        source: A log, or a prepared `Forecaster`, which may also be given alone in place of the model.
        questions: Ask only these, of "next time", "next type", "volume", "return", "count", "value" and
            "remaining time".
        holdout: The share of the events to hold back.
        horizon: How far ahead counts, values and volume are forecast. "auto" asks at a short horizon and a long one.
            None asks only about the next event, unless `freq` or `remaining` is given. One that is longer than
            the part held back is shortened, and the verdict says so.
        freq: The period by which volume is counted, as in `predict_counts`; by default one that suits the log.
        by: The keys of the series whose volume is scored, as in `predict_counts`. At most 100 of them are.
        remaining: Whether to ask how long each id has left; by default only if the log's ids are seen to end. The
            other arguments are as in `predict_df`.
    """
    if not (isinstance(holdout, numbers.Real) and 0 < holdout < 1):
        raise InputError(f"`holdout` must be a share between 0 and 1, not {holdout!r}.")
    check_whole_numbers(num_samples=num_samples, max_events=max_events, seed=seed)
    forecaster = _without_later_events(Forecaster.prepare(model, source, by, **options))
    asked, rng = _asked(questions), np.random.default_rng(seed)
    whole, axis, is_table = forecaster.snapshot, forecaster.axis, forecaster.log.counts is not None
    if remaining := remaining if questions is None else REMAINING in asked:
        forecaster.model.config.format.require("remaining")
    if is_table and (remaining or VOLUME not in asked):
        name = "remaining" if remaining else min(asked)
        raise InputError(f"`{name}` needs each id's events, but this is a table of counts.")
    shares_clock = is_table or whole.shares_clock
    if not shares_clock and (freq is not None or remaining):
        name = "remaining" if remaining else "freq"
        raise InputError(f"`{name}` needs ids that share a clock, but each id of this log starts at time 0.")

    is_auto = isinstance(horizon, str) and horizon == "auto"
    length = None if is_auto or horizon is None else _length(forecaster, horizon, freq)
    splits, held_back = _split_table(whole.counts, holdout) if is_table else _split_events(whole, holdout)
    forecaster.calendar.review_drivers(forecaster.log, whole.latest, whole.latest)  # once, for all the origins
    keys = [str(key) for key in keys_of(by)]
    if is_table:
        whole.counts.warn_of_holes(keys)
    scores, period, giveaways = [], None, {}
    if not is_table and asked != {VOLUME}:
        sampling: dict[str, Any] = {"attrition": attrition, "num_samples": num_samples, "max_events": max_events}
        reach = horizon if is_auto else length
        scores = _score_ids(whole, splits, asked, reach, remaining, rng, show_progress=show_progress, **sampling)
        giveaways = find_giveaways(whole.events, whole.ends)
    is_counted = shares_clock and VOLUME in asked and (is_table or horizon is not None or freq is not None or questions)
    if is_counted and (volume := score_volume(forecaster, float(splits[0]), freq, length, by, rng)):
        scores, period = scores + volume[0], period_text(volume[1], axis.unit)
    if not (scores := [each for each in scores if at_any_range(each.question) in asked]):
        also = "" if questions is None else f", or cannot answer {' or '.join(map(repr, sorted(asked)))}"
        kind = "table" if is_table else "log"
        raise InputError(f"The {kind} is too short to backtest{also}. Supply more of it, or change `holdout`.")
    for name, what in giveaways.items():
        warn_user(giveaway_text(name, what), GiveawayWarning)

    notes, reached = [], min((each.horizon for each in scores if each.horizon), default=0)
    if length and 0 < reached < NOTICEABLY_SHORTER * length:
        notes.append(
            f"The horizon was shortened from {horizon_text(length, axis.unit)} to {horizon_text(reached, axis.unit)}, "
            "to fit the part held back. Raise `holdout` to test more of it."
        )
    split = axis.to_instants(splits[:1])[0] if shares_clock else None
    is_fine_tuned = forecaster.model.memory is not None
    return Backtest.of(scores, axis, split, held_back, period, keys, giveaways, notes, is_fine_tuned=is_fine_tuned)


def _asked(questions: Iterable[str] | None) -> set[str]:
    known = [name for name in QUESTIONS if name == at_any_range(name)]
    asked = set(known if questions is None else [questions] if isinstance(questions, str) else questions)
    if not asked or not asked <= set(known):
        raise InputError(f"`questions` is {questions!r}. Choose from {', '.join(map(repr, known))}.")
    return asked


def _length(forecaster: Forecaster, horizon: Any, freq: Any) -> float:
    """Returns the horizon on the log's axis. With a `freq`, a bare number counts periods as in `predict_counts`."""
    if freq is None or not (forecaster.axis.is_datetime and str(horizon).isdecimal()):
        return Period.parse(horizon, forecaster.axis, "horizon").length
    period = Period.parse(freq, forecaster.axis, "freq")
    return period.number_within(horizon, np.inf, forecaster.axis) * period.length


def _without_later_events(forecaster: Forecaster) -> Forecaster:
    """A forecaster that was prepared as of an earlier time is judged on its log up to then."""
    log, origin = forecaster.log, forecaster.snapshot.origin
    if not isinstance(origin, float) or origin > log.times.max():
        return forecaster
    guests = log.guests and replace(log.guests, **log.guests.columns_at(log.guests.times < origin))
    ends = None if log.ends is None else np.minimum(log.ends, origin)
    log = replace(only_events(log, log.times < origin), guests=guests, ends=ends)
    return Forecaster(replace(forecaster.snapshot, log=log, earlier=None))


def _split_events(whole: Snapshot, holdout: float) -> tuple[np.ndarray, int]:
    """Returns the time after which each id's events are held back, and how many events those are."""
    log = whole.events
    if whole.shares_clock:
        split = np.quantile(log.times, 1 - holdout, method="lower")
        guests = 0 if log.guests is None else (log.guests.times > split).sum()
        return np.full(len(log), split), int((log.times > split).sum() + guests)
    places = log.offsets[:-1] + ((log.lengths - 1) * (1 - holdout)).astype(np.int64)
    splits = np.where(log.lengths > 0, np.r_[log.times, np.nan][places], log.watched_from)
    return splits, len(log.times) - int(count_until(log, splits).sum())


def _split_table(past: CountedPast, holdout: float) -> tuple[np.ndarray, int]:
    """Returns the same for a table of counts. Its last row is held back, however many of the events that has."""
    times, counts = past.events.times, past.events.counts
    assert counts is not None
    if not (totals := counts.cumsum())[-1]:
        raise InputError("There is nothing to backtest: every count is 0.")
    last_but_one = max(np.searchsorted(times, times[-1]) - 1, 0)
    split = times[min(np.searchsorted(totals, (1 - holdout) * totals[-1]), last_but_one)]
    return past.on_axis(np.array([split])), round(counts[times > split].sum())


def _score_ids(
    whole: Snapshot,
    splits: np.ndarray,
    asked: set[str],
    horizon: float | str | None,
    remaining: bool | None,
    rng: np.random.Generator,
    **options: Any,
) -> list[Scores]:
    """Returns the scores of the questions about single ids. `horizon` is a length, "auto" or None."""
    past, kept = histories_at(whole, splits), int(count_until(whole.events, splits).sum())
    snapshot, later, scores = past.snapshot, len(whole.events.times) - kept, []
    if not later or len(snapshot.gaps) < MIN_PAST_GAPS or not snapshot.gaps.any():
        raise InputError(
            f"The log is too short to backtest: the split leaves {kept:,} of its events before it and "
            f"{later:,} after. It takes {MIN_PAST_GAPS} gaps within ids before it, not all zero, and an event "
            "after. Supply more events, or change `holdout`."
        )
    if asked & {NEXT_TIME, NEXT_TYPE}:
        scores += score_next_events(past, rng, attrition=options["attrition"], show_progress=options["show_progress"])
    if horizon is not None and asked & {RETURN, COUNT, VALUE}:
        room, far = room_after(whole, splits), None
        if isinstance(horizon, str):
            horizon = past.horizon(horizon, at_most=room / MIN_WINDOWS) or room
            far = long_horizon(whole, splits, horizon)
        elif horizon > (whole.ends - splits).max():
            horizon = round_duration(room, in_seconds=whole.log.axis.unit == "s", at_most=room)
        scores += score_horizons(whole, splits, horizon, far, rng, **options)
    may_end = options["attrition"] and whole.model.horizon_network is not None and whole.shares_clock
    if remaining or (remaining is None and horizon and may_end and ids_end(snapshot.past, snapshot.past_nows)):
        if (left := score_remaining(whole, float(splits[0]), rng)) is not None:
            scores.append(left)
        elif remaining:
            raise InputError(
                "`remaining` cannot be tested: no id open at the split was seen to end or go on. Change `holdout`."
            )
    return scores
