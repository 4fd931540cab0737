"""Synthetic logs like a given one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from surf_hf.errors import InputError
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.log_cutoff import check_whole_numbers
from surf_hf.forecasting.prepared_inputs import PreparedInputs
from surf_hf.forecasting.sampling.rollouts import Rollout
from surf_hf.limits import MAX_EVENTS
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.cutting import joined, slices
from surf_hf.sequences.streams import offsets_of, ranges

STRETCH = 128  # events drawn in a row. Stretches are drawn side by side, which is faster and leaves no room to drift.


def simulate(
    model: SurFPreTrainedModel,
    source: Any,
    *,
    num_ids: int | None = None,
    seed: int | None = None,
    context: Any = None,
    show_progress: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """A synthetic log with the columns `id`, `time` and, if the source has types, `type`.

    Each synthetic id takes its first event and its number of events from a real one. All later gaps and types are
    drawn from the model, with the source as context. This does not anonymise a log.

    Args:
        num_ids: How many ids to make; by default one for each real id. The other arguments are as in `predict_df`.
    """
    check_whole_numbers(num_ids=num_ids, seed=seed)
    checked_log, rng = CheckedLog.read(model, source, context, **reading), np.random.default_rng(seed)
    real = checked_log.sequences
    templates = np.flatnonzero(np.diff(real.offsets))
    if num_ids is not None:
        if num_ids * len(real.times) > MAX_EVENTS * len(templates):
            raise InputError(f"{num_ids:,} ids would have more than {MAX_EVENTS:,} events. Lower `num_ids`.")
        templates = np.resize(rng.permutation(templates), num_ids)
    firsts, lengths = real.offsets[templates], np.diff(real.offsets)[templates]
    gaps, labels = _draw(checked_log, firsts, lengths, rng, show_progress)

    owners = np.repeat(np.arange(len(lengths)), lengths)
    times = real.times[firsts][owners] + pd.Series(gaps).groupby(owners).cumsum().to_numpy()
    table = pd.DataFrame({"id": owners + 1, "time": checked_log.axis.to_instants(times)})
    return table.assign(type=labels) if real.is_marked else table


def _draw(
    checked_log: CheckedLog, firsts: np.ndarray, lengths: np.ndarray, rng: np.random.Generator, show_progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The gap before each synthetic event, and its label. A stretch follows the real events before its place."""
    real, offsets = checked_log.sequences, offsets_of(lengths)
    gaps, labels = np.zeros(offsets[-1]), np.empty(offsets[-1], object)
    labels[offsets[:-1]] = np.array(real.labels, object)[real.codes[firsts]]

    counts = -(-(lengths - 1) // STRETCH)
    owners, places = np.repeat(np.arange(len(lengths)), counts), 1 + STRETCH * ranges(np.zeros_like(counts), counts)
    sizes = np.minimum(lengths[owners] - places, STRETCH)
    begins = firsts[owners] + np.maximum(places - checked_log.model.config.lookback, 0)
    # A rollout has one length, so stretches of like size go together.
    groups, context = np.ceil(np.log2(sizes)), joined(checked_log.context, real)
    with tqdm(total=int(sizes.sum()), unit="event", desc="Simulating", disable=not show_progress, delay=2) as bar:
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            histories = slices(real, begins[members], (firsts[owners] + places)[members])
            prepared, elapsed = PreparedInputs(checked_log.model, histories, context), np.zeros(len(members))
            names, seed = np.array(prepared.labels, object), int(rng.integers(2**63))
            for step in Rollout(prepared, num_samples=1, num_events=int(sizes[members].max()), seed=seed):
                step = step.take(step.number < sizes[members[step.sequences]])
                stretches = members[step.sequences]
                events = offsets[owners[stretches]] + places[stretches] + step.number
                gaps[events], labels[events] = step.waits - elapsed[step.sequences], names[step.types]
                elapsed[step.sequences] = step.waits
                bar.update(len(events))
    return gaps, labels
