"""Sequences and their context, prepared for one model and walked in bounded batches."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, tick_of, to_local
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.features.batches import to_tensors
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.normalised_history import InputSpec, NormalisedHistory
from surf_hf.features.next_event.windows import Packed, Pieces, pack
from surf_hf.forecasting.next_event.predictive_distribution import Encoding, PredictiveDistribution
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.modeling.next_event.encoder import PackedRows
from surf_hf.reading import EventLog
from surf_hf.sequences.canonical_order import in_canonical_order
from surf_hf.sequences.labelled import as_sequences, vocabulary_of
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import Streams

LAST_DATE = 2.5e11  # in Unix seconds, shortly before the year 9999
MAX_TOKENS = 4096  # encoded at once
MAX_TARGETS = 1024  # predicted at once
MAX_CANDIDATES = 100_000  # targets × types at once


class EncodedRows(NamedTuple):
    """A batch on one clock."""

    streams: Streams
    packed: Packed
    inputs: dict[str, Tensor]
    attention: PackedRows


@dataclass(frozen=True)
class Encoded:
    by_clock: list[EncodedRows]  # the wall clock, and then the calendar's if there is one
    distribution: PredictiveDistribution

    @property
    def packed(self) -> Packed:
        return self.by_clock[0].packed

    @property
    def history(self) -> NormalisedHistory:
        return self.packed.history


class PreparedInputs:
    """What every question starts from: tokens, a vocabulary, the context's statistics and each sequence's tick.

    Args:
        is_in_context: The context holds the sequences too, so their own past has nothing to add to it.
    """

    def __init__(
        self,
        model: SurFPreTrainedModel,
        sequences: Any,
        context: Any = None,
        name: str = "sequences",
        calendar: CalendarOptions = DEFAULT_CALENDAR,
        *,
        is_in_context: bool = False,
    ) -> None:
        self.model, self.spec = model, model.config.input_spec
        self.sequences = as_sequences(sequences, name)
        others = as_sequences([] if context is None else context, "the context")
        if others.id_values is not None and self.spec.format.has("canonical_order"):
            others = in_canonical_order(others)[0]  # the order of a table's rows is no evidence
        if self.sequences.labels and not self.sequences.is_marked:
            others = others.unmarked()
        if calendar.calendar and not self.sequences.axis.is_datetime:
            self.sequences = replace(self.sequences, axis=others.axis)  # such as a row of a Dataset with dates
        self.calendar = calendar.parse(self.sequences, self.spec.format)
        self._options, self._origin = calendar, cast(PreparedInputs | None, None)
        self.has_values = self.spec.format.reads_values and self.sequences.values is not None
        self.folds_histories = not (is_in_context and self.spec.format.reads_silences)
        self.labels = vocabulary_of(model.config.labels or (), others.labels, self.sequences.labels)
        self._others, self._remembered = others, None if model.memory is None else model.memory.clock
        self.learns_calendar = self.calendar is not None and (self._remembered is None or bool(self.calendar.drivers))

    def for_sequences(self, sequences: EventLog, calendar: CalendarOptions) -> PreparedInputs:
        """Returns the inputs of other sequences, or under other coming drivers, without reading the context again."""
        other = copy(self)
        other.sequences, other.labels = sequences, vocabulary_of(self.labels, sequences.labels)
        other.calendar = self.calendar if calendar is self._options else calendar.parse(sequences, self.spec.format)
        other._options, other._origin = calendar, None
        for name in ("streams", "statistics", "has_whole_days"):
            vars(other).pop(name, None)
        if other.labels == self.labels:
            other._origin = self
        else:
            vars(other).pop("context", None), vars(other).pop("_shown_context", None)
        return other

    # These cost in proportion to the log, and a question for the horizon network alone needs none of them.
    @cached_property
    def streams(self) -> Streams:
        return Streams.of(self.sequences, self.labels)

    @cached_property
    def context(self) -> Streams:
        return self._origin.context if self._origin else Streams.of(self._others, self.labels)

    @cached_property
    def _shown_context(self) -> Streams:
        return self._origin._shown_context if self._origin else self.context.last_sequences(self.spec.context_events)

    @cached_property
    def statistics(self) -> ContextStatistics:
        if self._origin:
            found = self._origin.statistics
            if found.clock is None or self.calendar is None or self.calendar is self._origin.calendar:
                return found
            return replace(found, clock=found.clock.with_calendar(self.calendar))
        clock = CalendarClock.recall_or_fit(self._remembered, self.context.event_dates, self.calendar)
        return ContextStatistics.combined(self.model.memory, self.context, len(self.labels), clock)

    @cached_property
    def has_whole_days(self) -> bool:
        """Whether the times are dates with no time of day, each of which then stands for its whole day."""
        if self.calendar is None:
            return False
        if self._origin and not self._origin.has_whole_days:
            return False
        is_read = self._others.axis.is_datetime and not self._origin
        dates = np.r_[self.sequences.times, self._others.times if is_read else []]
        return all(tick_of(to_local(part, self.calendar.timezone)) == DAY for part in (dates[:100], dates))

    def resolution(self) -> Resolution:
        if self.has_whole_days:
            return Resolution(np.full(len(self.streams), DAY), *np.ones((2, len(self.streams)), bool))
        return Resolution.per_sequence(self.streams, self.statistics.resolution)

    def known_until(self, nows: np.ndarray) -> np.ndarray:
        """With whole days, all of now's day is known. A date stands for its midday, so that ends half a day later."""
        if not self.has_whole_days:
            return nows
        return nows - to_local(nows, self.sequences.axis.timezone) % DAY + DAY / 2

    def reach(self, nows: np.ndarray, horizon: float) -> np.ndarray:
        """The length of (now, now + horizon] from `known_until`."""
        if not self.has_whole_days:
            return np.full(len(nows), horizon)
        return (to_local(nows, self.sequences.axis.timezone) % DAY + horizon) // DAY * DAY

    def whole_days_from(self, nows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The waits from each now to the dates that its row of `moments` stands for, which are later than its own."""
        timezone = self.sequences.axis.timezone
        moments = np.clip(moments, self.known_until(nows)[:, None] + DAY / 8, LAST_DATE)
        dates = moments - (to_local(moments, timezone) + DAY / 2) % DAY + DAY / 2
        return dates - (to_local(dates, timezone) + DAY / 2) % DAY + DAY / 2 - nows[:, None]

    @property
    def batch_targets(self) -> int:
        return max(min(MAX_TARGETS, MAX_CANDIDATES // len(self.labels)), 1)

    @property
    def has_scale(self) -> np.ndarray:
        """Whether each sequence can be forecast."""
        return (self.streams.longest[self.streams.offsets[1:] - 1] > 0) | (self.statistics.longest > 0)

    def per_sequence(self, values: ArrayLike, name: str) -> np.ndarray:
        """One number, or one a sequence, as one a sequence."""
        raw = np.asarray(values)
        if raw.dtype.kind not in "iuf" or not np.isfinite(raw).all() or raw.shape not in ((), (len(self.sequences),)):
            raise InputError(
                f"{name} must be a finite number in the unit of the times, not {values!r}. "
                "predict_df takes dates and durations."
            )
        return np.broadcast_to(raw.astype(np.float64), len(self.sequences))

    def silence(self, now: ArrayLike | None) -> np.ndarray:
        """The time from each sequence's last event to `now`, once it is clear that all can be forecast."""
        if (self.sequences.token_counts == 0).any():
            raise InputError("The history is empty. Supply at least one event, or start, when watching began.")
        if not self.has_scale.all():
            raise InputError(
                "There is no time scale to forecast on: the history has no two events at different times. Supply "
                "a longer history, or context (other sequences of the same kind), or use a fine-tuned model."
            )
        lasts = self.sequences.last_times
        nows = lasts if now is None else self.per_sequence(now, "now")
        for number in np.flatnonzero(nows < lasts)[:1]:
            raise InputError(
                f"now ({nows[number]}) is before the last event ({lasts[number]}). Cut the history at now."
            )
        return nows - lasts

    def encode(
        self, pieces: Pieces, *, keep: bool = False, max_targets: int | None = None, quick: bool = False
    ) -> Iterator[Encoded]:
        """The pieces' predictions, a batch at a time and in any order. `quick` ones are right to about 3 digits."""
        limit = min(max_targets or MAX_TARGETS, self.batch_targets)
        for statistics, group in self._by_statistics(pieces):
            clocks = [(self.streams, statistics, self._shown_context)]
            owners = self.streams.owners[group.begin]
            if (clock := statistics.clock) is not None and statistics.on_calendar is not None:
                rescaled = clock.rescale(self.streams.take(np.arange(owners.min(), owners.max() + 1)))
                clocks.append((rescaled, statistics.on_calendar, clock.rescale(self._shown_context)))
            if quick:  # short histories together make short rows, and leave most of recall's kernels unused
                group = group.take(np.argsort(group.end - group.begin, kind="stable"))
            for batch in group.divided(limit).batches(limit, MAX_TOKENS):
                by_clock, encodings, capacity = [], [], batch.capacity(self.spec)
                for streams, counted, context in clocks:
                    is_wall = counted is statistics
                    shift = 0 if is_wall else self.streams.offsets[owners.min()]
                    moved = Pieces(batch.begin - shift, batch.first_target - shift, batch.end - shift)
                    packed = pack(streams, moved, counted, context, self.spec, capacity, on_calendar=not is_wall)
                    inputs = to_tensors(packed.inputs, self.model.device)
                    with evaluating(self.model):
                        states, refined, attention = self.model.encode(inputs, keep=keep)
                    by_clock.append(EncodedRows(streams, packed, inputs, attention))
                    encodings.append(Encoding(packed.history, (states, refined)))
                heads, dtype = [rows.inputs for rows in by_clock], torch.float32 if quick else torch.float64
                found = PredictiveDistribution.of(self.model, encodings, heads, dtype)
                yield Encoded(by_clock, replace(found, waits=found.waits.coarse()) if quick else found)

    def _by_statistics(self, pieces: Pieces) -> Iterator[tuple[ContextStatistics, Pieces]]:
        """Pieces with their statistics: the context's, which the earlier part of a long history may have joined."""
        size = float(self.statistics.type_counts.sum()) if self.folds_histories else np.inf
        pieces, pasts, calendar_pasts = folded_pasts(
            self.streams, pieces, self.spec, size, learns_calendar=self.learns_calendar
        )
        plain, firsts = pasts + calendar_pasts == 0, pieces.begin - self.streams.positions[pieces.begin]
        folded, keys = np.flatnonzero(~plain), np.stack([firsts, pasts, calendar_pasts], axis=1)[~plain]
        for run in np.split(folded, np.flatnonzero(np.diff(keys, axis=0).any(1)) + 1) if len(folded) else ():
            first, past, calendar_past = int(firsts[run[0]]), int(pasts[run[0]]), int(calendar_pasts[run[0]])
            clock = self.statistics.clock
            if calendar_past:
                dates = np.r_[self.context.event_dates, self.past_before(first + calendar_past).event_dates]
                clock = CalendarClock.fit(dates, self.calendar)
            if past or clock is not self.statistics.clock:
                own = self.past_before(first + past) if past else Streams.empty()
                yield self.statistics_with(own, clock), pieces.take(run)
            else:
                plain[run] = True
        if plain.any():
            yield self.statistics, pieces.take(plain)

    def past_before(self, end: int) -> Streams:
        """One sequence's tokens before this one."""
        return self.streams.cut(self.streams.offsets[self.streams.owners[[end - 1]]], np.array([end]))

    def statistics_with(self, past: Streams, clock: CalendarClock | None) -> ContextStatistics:
        """Of the context and of part of a history."""
        past = replace(past, tails=np.full(len(past), np.nan))
        both = Streams.concatenate([self.context, past])
        return ContextStatistics.combined(self.model.memory, both, len(self.labels), clock)


GROWTH = 1.5  # a history is read anew each time it grows by this factor
MIN_SHARE = 0.05  # of the context's size, below which the history would change nothing
FIRST_CALENDAR = 24  # events


def folded_pasts(
    streams: Streams, pieces: Pieces, spec: InputSpec, context_size: float, *, learns_calendar: bool
) -> tuple[Pieces, np.ndarray, np.ndarray]:
    """The same predictions, with how many of its sequence's first tokens join each piece's statistics and calendar."""
    calendar_pasts = np.zeros(0, np.int64)
    if learns_calendar:
        sizes = (FIRST_CALENDAR * GROWTH ** np.arange(30)).astype(np.int64)
        calendar_pasts = sizes[(sizes < spec.window) & (sizes >= MIN_SHARE * context_size)]
    for size in calendar_pasts:
        pieces = _split(pieces, np.where(streams.positions[pieces.begin] == 0, pieces.begin + size - 1, -1))
    begins = streams.positions[pieces.begin]
    growths = np.floor(np.log(np.maximum((begins + spec.lookback) / spec.window, 1)) / np.log(GROWTH))
    pasts = np.where(begins > 0, spec.window * GROWTH**growths, 0).astype(np.int64)
    pasts[pasts < MIN_SHARE * context_size] = 0
    known = np.searchsorted(calendar_pasts, streams.positions[pieces.first_target] + 1, side="right")
    return pieces, pasts, np.where(begins > 0, pasts * learns_calendar, np.r_[0, calendar_pasts][known])


def _split(pieces: Pieces, tokens: np.ndarray) -> Pieces:
    """Each piece in two, if its entry in `tokens` is one of its later targets."""
    inside = (tokens > pieces.first_target) & (tokens < pieces.end)
    rows = np.repeat(np.arange(len(pieces)), 1 + inside)
    is_second, whole = np.diff(rows, prepend=-1) == 0, pieces.take(rows)
    first_targets = np.where(is_second, tokens[rows], whole.first_target)
    return Pieces(whole.begin, first_targets, np.where(inside[rows] & ~is_second, tokens[rows], whole.end))
