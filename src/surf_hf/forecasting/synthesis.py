"""Synthetic logs like a given one."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.forecasting.quantile_columns import check_whole_numbers
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading import EventLog
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.sequences.cutting import joined, slices, until
from surf_hf.sequences.streams import offsets_of, ranges
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

STRETCH = 128  # events drawn in a row. Stretches are drawn side by side, which is faster and leaves no room to drift.


@passes_on(ReadingOptions)
def simulate(
    model: SurFCheckpointModel,
    source: Any,
    *,
    num_ids: int | None = None,
    seed: int | None = None,
    context: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    show_progress: bool = False,
    **reading: Unpack[ReadingKeywords],
) -> pd.DataFrame:
    """Returns a synthetic log with the columns `id`, `time` and, if the source has them, `type` and `value`.

    Each synthetic id takes its first event and its number of events from a real one. All later gaps, types and
    values are drawn from the model, with the source as context. This does not anonymise a log.

    Args:
        num_ids: How many ids to make; by default one for each real id. The other arguments are as in `predict_df`.
    """
    check_whole_numbers(num_ids=num_ids, seed=seed)
    forecaster = Forecaster.prepare(
        model, source, calendar=calendar, holidays=holidays, closed=closed, drivers=drivers, context=context, **reading
    )
    real, rng = forecaster.snapshot.log.expanded(), np.random.default_rng(seed)
    if forecaster.snapshot.origin is not None:
        real = until(real, forecaster.snapshot.nows)[0]
    templates = np.flatnonzero(np.diff(real.offsets))
    if num_ids is not None:
        if num_ids * len(real.times) > MAX_EVENTS * len(templates):
            raise InputError(f"{num_ids:,} ids would have more than {MAX_EVENTS:,} events. Lower `num_ids`.")
        templates = np.resize(rng.permutation(templates), num_ids)
    firsts, lengths = real.offsets[templates], np.diff(real.offsets)[templates]
    gaps, drawn, clock = _draw(forecaster, real, firsts, lengths, rng, show_progress)

    owners = np.repeat(np.arange(len(lengths)), lengths)
    if clock is None:
        times = real.times[firsts][owners] + pd.Series(gaps).groupby(owners).cumsum().to_numpy()
    else:
        times = _on_the_wall_clock(gaps, real.times[firsts], lengths, clock)
    return pd.DataFrame({"id": owners + 1, "time": forecaster.axis.to_instants(times), **drawn})


def _on_the_wall_clock(gaps: np.ndarray, starts: np.ndarray, lengths: np.ndarray, clock: CalendarClock) -> np.ndarray:
    """Stretches are joined on the calendar's clock, so that each keeps to the opening hours wherever it lands."""
    offsets, times = offsets_of(lengths), np.repeat(starts, lengths)
    for place in range(1, int(lengths.max()), STRETCH):
        rows = np.flatnonzero(lengths > place)
        events = offsets[rows, None] + place + np.arange(min(STRETCH, lengths.max() - place))
        inside, begins = events < offsets[rows + 1, None], times[offsets[rows] + place - 1, None]
        waits = clock.wait_for(begins, (gaps.take(events, mode="clip") * inside).cumsum(1))
        times[events[inside]] = (begins + waits)[inside]
    tick = float(clock.model.tick)
    return times - (to_local(times, clock.calendar.timezone) + tick / 2) % tick + tick / 2 if tick else times


def _draw(
    forecaster: Forecaster,
    real: EventLog,
    firsts: np.ndarray,
    lengths: np.ndarray,
    rng: np.random.Generator,
    show_progress: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray], CalendarClock | None]:
    """Returns the gap before each synthetic event, its other columns, and any calendar whose clock the gaps are on.

    A stretch follows the real events before its place.
    """
    offsets = offsets_of(lengths)
    gaps, labels = np.zeros(offsets[-1]), np.empty(offsets[-1], object)
    labels[offsets[:-1]] = np.array(real.labels, object)[real.codes[firsts]]
    values, clock = None, None
    if real.values is not None and forecaster.model.config.format.reads_values:
        values = np.repeat(real.values[firsts], lengths)

    counts = -(-(lengths - 1) // STRETCH)
    owners, places = np.repeat(np.arange(len(lengths)), counts), 1 + STRETCH * ranges(np.zeros_like(counts), counts)
    sizes = np.minimum(lengths[owners] - places, STRETCH)
    begins = firsts[owners] + np.maximum(places - forecaster.model.config.lookback, 0)
    # A rollout has one length, so stretches of like size go together.
    groups, context = np.ceil(np.log2(sizes)), joined(forecaster.snapshot.outside, real)
    with tqdm(total=int(sizes.sum()), unit="event", desc="Simulating", disable=not show_progress, delay=2) as bar:
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            histories = slices(real, begins[members], (firsts[owners] + places)[members])
            prepared = PreparedInputs(
                forecaster.model, histories, context, calendar=forecaster.calendar, is_in_context=True
            )
            elapsed, clock, lasts = np.zeros(len(members)), prepared.statistics.clock, prepared.sequences.last_times
            names, seed = np.array(prepared.labels, object), int(rng.integers(2**63))
            for step in Rollout(prepared, num_samples=1, num_events=int(sizes[members].max()), seed=seed):
                step = step.take(step.number < sizes[members[step.sequences]])
                stretches = members[step.sequences]
                events = offsets[owners[stretches]] + places[stretches] + step.number
                gaps[events], labels[events] = step.waits - elapsed[step.sequences], names[step.types]
                if clock is not None and len(events):
                    gaps[events] = clock.elapsed((lasts + elapsed)[step.sequences], gaps[events])
                if values is not None:
                    values[events] = step.values
                elapsed[step.sequences] = step.waits
                bar.update(len(events))
    columns = {"type": labels if real.is_marked else None, "value": values}
    return gaps, {name: column for name, column in columns.items() if column is not None}, clock
