"""Adds batches of new events to a prepared log, and notices a batch that it already holds."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from surf_hf.errors import InputError, RepeatedBatchError
from surf_hf.forecasting.histories import OWN_LAST, Snapshot
from surf_hf.reading import EventLog, Events, join_keys
from surf_hf.reading.report import ReadingWarning, warn_user
from surf_hf.sequences.cutting import only_events, with_labels
from surf_hf.sequences.streams import offsets_of, ranges

MAX_GROWTH = 0.25  # of the log since its fit, beyond which a plain update warns
MIN_REPEATED, REPEATED_SHARE = 5, 0.9  # of the rows where a batch overlaps the log, which suggests overlapping exports


class StaleFitWarning(UserWarning):
    """A forecaster's log has grown much since its calendar and its comparisons between ids were fitted."""


@dataclass(frozen=True, eq=False)
class Updates:
    """What a forecaster has taken since it was prepared."""

    lineage: str = field(default_factory=lambda: uuid4().hex)  # shared by all that descend from one `prepare`
    digests: tuple[str, ...] = ()  # one for each batch
    added: EventLog | None = None  # the events since the last fit
    cut: float | None = None  # the `now` of `prepare`. The first update forgets what the log had after it

    def after_refit(self) -> Updates:
        return self if self.added is None else replace(self, added=None, cut=None)

    def log_after(self, fitted: EventLog) -> EventLog:
        """Returns the fitted log with the events that were added since."""
        return fitted if self.added is None else merged(_until(fitted, self.cut, self.added), self.added)


def updated(
    snapshot: Snapshot, updates: Updates, batch: EventLog, now: Any, *, refit: bool
) -> tuple[Snapshot, Updates]:
    """Returns the snapshot and the record of updates after one more batch. `now` is as the user gave it."""
    fitted, digests = snapshot.fitted, updates.digests
    if fitted.totals is not None:
        raise InputError("This forecaster holds only a sample of its log, so it cannot be updated. Prepare it again.")
    if len(hashes := np.sort(_row_hashes(batch))):
        digests += (hashlib.sha256(hashes.tobytes()).hexdigest()[:32],)
        held = snapshot.log if updates.added is not None else _until(fitted.log, updates.cut, batch)
        _check_new(held, batch, hashes, is_known=digests[-1] in updates.digests)
    if updates.added is not None and (len(updates.added.times) or updates.added.guests):
        batch = merged(updates.added, batch)
    updates = replace(updates, digests=digests, added=batch)
    log, origin = updates.log_after(fitted.log), snapshot.origin
    if now is not None:
        origin = now if isinstance(now, str) and now == OWN_LAST else log.axis.parse_instant(now)
    elif isinstance(origin, float) and len(hashes) and np.nanmax(log.last_times) >= origin:
        origin = None
    if refit:
        return replace(fitted, log=log, origin=origin), updates.after_refit()
    later = replace(fitted, log=log, origin=origin, earlier=fitted)
    if isinstance(origin, float) and origin < fitted.latest:
        raise InputError(f"An update moves `now` forward, but {now} is before the time that it was prepared for.")
    if later.growth > MAX_GROWTH:
        warn_user(
            f"The log has grown by {later.growth:.0%} since its calendar and its ids' habits were learned. "
            "Update with refit=True to learn them again.",
            StaleFitWarning,
        )
    return later, updates


def merged(log: EventLog, batch: EventLog) -> EventLog:
    """Returns one log with the events of both. The first's ids and types keep their numbers.

    A row of a table takes the place of a blank one for its period, and a case's step is not taken twice.
    """
    if log.counts is not None and np.isnan(log.counts).any():
        blanks = np.flatnonzero(np.isnan(log.counts))
        filled = np.isin(_row_hashes(log, blanks, amounts=False), _row_hashes(batch, amounts=False))
        log = only_events(log, ~np.isin(np.arange(len(log.times)), blanks[filled]))
    rows = pd.Index(log.ids, object).get_indexer(pd.Index(batch.ids, object))
    if log.reading.step_columns:
        known = _row_hashes(log, ranges(log.offsets[rows[rows >= 0]], log.offsets[rows[rows >= 0] + 1]), amounts=False)
        batch = only_events(batch, ~np.isin(_row_hashes(batch, slice(None), amounts=False), known))
    is_new, guests = rows < 0, batch.guests
    rows[is_new] = len(log) + np.arange(is_new.sum())
    codes = with_labels(replace(batch, codes=np.arange(len(batch.labels))), log.labels)
    if guests is not None:
        guests = replace(guests, codes=codes.codes[guests.codes])
        guests = guests if log.guests is None else Events(**_concatenated(log.guests, guests))
        guests = Events(**guests.columns_at(np.argsort(guests.times, kind="stable")))

    # Only the ids with new events are searched, so the cost is that of copying the log once.
    owners, offsets = rows[batch.owners], np.r_[log.offsets, np.full(is_new.sum(), len(log.times))]
    touched, by_owner = np.unique(owners), np.argsort(owners, kind="stable")
    theirs = ranges(offsets[touched], offsets[touched + 1])
    keys = np.repeat(touched, np.diff(offsets)[touched]) + 1j * log.times[theirs]
    within = np.searchsorted(keys, owners + 1j * batch.times, "right") - np.searchsorted(keys.real, owners)
    order = np.insert(np.arange(len(log.times)), (offsets[owners] + within)[by_owner], len(log.times) + by_owner)
    columns = Events(**_concatenated(log, replace(batch, codes=codes.codes[batch.codes]))).columns_at(order)

    def window(own: np.ndarray, new: np.ndarray) -> np.ndarray:
        both = np.r_[own, np.full(is_new.sum(), np.nan)]
        both[rows] = new
        return both

    starts = np.fmin(np.r_[log.watched_from, batch.watched_from[is_new]], window(log.watched_from, batch.watched_from))
    return replace(
        log,
        **columns,
        offsets=offsets + offsets_of(np.bincount(owners, minlength=len(offsets) - 1)),
        labels=codes.labels,
        ids=[*log.ids, *(batch.ids[place] for place in np.flatnonzero(is_new))],
        id_values=None if log.id_values is None else _appended(log.id_values, batch.names[is_new]),
        starts=None if log.starts is None and batch.starts is None else starts,
        ends=None if log.ends is None and batch.ends is None else window(log.watched_until, batch.watched_until),
        guests=guests or log.guests,
    )


def _appended(ids: pd.Index, new: pd.Index) -> pd.Index:
    """Keeps the log's type of id where the new ones fit it, as when they come as text from a file."""
    try:
        alike = new.astype(ids.dtype)
    except (TypeError, ValueError, OverflowError):
        return ids.append(new)
    return ids.append(alike if alike.astype(str).equals(new.astype(str)) else new)


def _concatenated(first: Events, second: Events) -> dict[str, Any]:
    def both(own: Any, new: Any) -> Any:
        if isinstance(own, pd.Categorical):
            return join_keys(own, pd.Categorical(new))
        return None if own is None else np.r_[own, np.full(len(second.times), np.nan) if new is None else new]

    theirs = second.columns()
    return {
        name: {key: both(each, theirs[name][key]) for key, each in own.items()}
        if isinstance(own, dict)
        else both(own, theirs[name])
        for name, own in first.columns().items()
    }


def _until(log: EventLog, now: float | None, batch: EventLog) -> EventLog:
    """Returns a log without what came after `now`. If it went on, the batch may bring the rows at `now` again."""
    if now is None or not (log.times > now).any():
        return log
    kept, at_now = log.times <= now, np.flatnonzero(log.times == now)
    kept[at_now] = ~np.isin(_row_hashes(log, at_now, amounts=False), _row_hashes(batch, amounts=False))
    guests = log.guests and Events(**log.guests.columns_at(log.guests.times <= now))
    ends = None if log.ends is None else np.where(log.ends < now, log.ends, np.nan)
    return replace(only_events(log, kept), ends=ends, guests=guests if guests and len(guests.times) else None)


def _row_hashes(log: EventLog, places: np.ndarray | slice | None = None, *, amounts: bool = True) -> np.ndarray:
    """Returns a number for each event that only an equal one shares. By default those with no id are included."""

    def hashed(events: Events, ids: np.ndarray) -> np.ndarray:
        columns = [ids, events.times, np.array(log.labels, object)[events.codes]]
        columns += [np.asarray(events.keys[name], str) for name in sorted(events.keys)]
        columns += [each for each in (events.values, events.counts) if each is not None and amounts]
        return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False).to_numpy()

    chosen = np.arange(len(log.times))[slice(None) if places is None else places]
    owners, inverse = np.unique(np.searchsorted(log.offsets, chosen, "right") - 1, return_inverse=True)
    own = hashed(Events(**log.columns_at(chosen)), np.array([str(log.ids[row]) for row in owners], object)[inverse])
    if places is not None or log.guests is None:
        return own
    return np.r_[own, hashed(log.guests, np.full(len(log.guests.times), "", object))]


def _check_new(log: EventLog, batch: EventLog, hashes: np.ndarray, *, is_known: bool) -> None:
    """Refuses a batch that was taken before or that is a stretch of the log, and warns of one that overlaps it."""
    times = batch.times if batch.guests is None else np.r_[batch.times, batch.guests.times]
    guests = log.guests and Events(**log.guests.columns_at(_within(log.guests.times, times)))
    overlap = replace(only_events(log, _within(log.times, times)), guests=guests)
    held = np.sort(_row_hashes(overlap))
    if is_known or np.array_equal(held, hashes):
        raise RepeatedBatchError(
            f"These {len(hashes):,} rows have already been added, and adding them again would count them twice. "
            "Nothing was changed."
        )
    if log.counts is not None and (periods := _row_hashes(overlap.without_blanks(), amounts=False)).size:
        again = int(np.isin(_row_hashes(batch.without_blanks(), amounts=False), periods).sum())
        if again and len(np.unique(periods)) == len(periods):
            warn_user(
                f"{again:,} of the new rows are for periods that already have a count, and are added to it. To send a "
                "count that is not final, leave it blank at first.",
                ReadingWarning,
            )
            return
    # Rows that are alike by nature, such as dates with no id, are no sign of it.
    repeated = int(np.isin(hashes, held).sum()) if len(np.unique(hashes)) > REPEATED_SHARE * len(hashes) else 0
    if not log.reading.step_columns and repeated >= max(MIN_REPEATED, REPEATED_SHARE * min(len(held), len(hashes))):
        warn_user(
            f"{repeated:,} of the {len(hashes):,} new rows are already in the log, and now count twice. If the exports "
            "overlap, update the earlier forecaster with only the rows that it lacks.",
            ReadingWarning,
        )


def _within(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (times >= others.min()) & (times <= others.max())
