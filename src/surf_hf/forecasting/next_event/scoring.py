"""Scores each event of some sequences, and maps event times to Exp(1) noise and back."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from tqdm.auto import tqdm

from surf_hf.errors import InputError
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.sequences.streams import ORIGIN, Streams, offsets_of

if TYPE_CHECKING:
    from datasets import Dataset

NARROW_INTERVAL = 1e-6  # relative to the gap: the density is then more accurate than a difference of Λ
GOLDEN_RATIO = (5**0.5 - 1) / 2


def distributions(
    prepared: PreparedInputs, *, show_progress: bool = False
) -> Iterator[tuple[np.ndarray, PredictiveDistribution]]:
    """The distribution before each event that has a token before it, with that earlier token's index."""
    counts = prepared.streams.lengths - 1
    with tqdm(total=int(counts.sum()), unit="event", desc="Scoring", disable=not show_progress, delay=2) as bar:
        for encoded in prepared.encode(Pieces.covering(prepared.streams, counts, prepared.spec)):
            yield encoded.packed.targets, encoded.distribution
            bar.update(len(encoded.history))


def _time_scores(
    distribution: PredictiveDistribution, gaps: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The NLL and the residual of gaps that stand for waits from `low` to `high`."""
    nll, residual = -distribution.log_density(gaps[:, None])[:, 0], distribution.cumulative(gaps[:, None])[:, 0]
    rounded = high - low > NARROW_INTERVAL * gaps
    if rounded.any():
        before, after = distribution.cumulative(np.c_[low, high])[rounded].T
        chance = np.maximum(-np.expm1(before - after), 1e-300)
        nll[rounded] = before - np.log(chance) + np.log((high - low)[rounded])
        # Spread evenly over the interval, so that residuals are Exp(1) on a coarse clock too.
        place = ((distribution.history.position[rounded] + 1) * GOLDEN_RATIO + 1e3 * after) % 1
        residual[rounded] = before - np.log1p(-place * chance)
    return nll, residual


def event_scores(prepared: PreparedInputs, *, show_progress: bool = False) -> dict[str, np.ndarray]:
    """The scores of events 2..N of each sequence, end to end."""
    streams = prepared.streams
    columns = {
        name: np.full(streams.num_tokens, np.nan) for name in ("time_nll", "mark_nll", "residual", "expected_gap")
    }
    predicted, resolution = np.zeros(streams.num_tokens, np.int64), prepared.resolution()
    for tokens, distribution in distributions(prepared, show_progress=show_progress):
        gaps, types = streams.gaps[tokens + 1], streams.types[tokens + 1]
        nll, residual = _time_scores(distribution, gaps, *resolution.take(streams.owners[tokens]).interval(gaps))
        for name, values in (("time_nll", nll), ("residual", residual), ("expected_gap", distribution.mean())):
            columns[name][tokens] = np.where(distribution.history.has_scale, values, np.nan)
        log_chances = distribution.type_logits(gaps).log_softmax(1).cpu().numpy()
        columns["mark_nll"][tokens] = -log_chances[np.arange(len(gaps)), types]
        predicted[tokens] = likeliest_types(distribution)

    scored = (streams.positions < streams.lengths[streams.owners] - 1) & (streams.types != ORIGIN)
    return {name: values[scored] for name, values in (columns | {"predicted_type": predicted}).items()}


def score(prepared: PreparedInputs, *, show_progress: bool = False) -> Dataset:
    from datasets import Dataset

    flat = {name: pa.array(values) for name, values in event_scores(prepared, show_progress=show_progress).items()}
    flat["predicted_mark"] = pa.array(prepared.labels).take(flat.pop("predicted_type"))
    offsets = pa.array(offsets_of(np.maximum(np.diff(prepared.sequences.offsets) - 1, 0)), pa.int32())
    ids = [str(name) for name in prepared.sequences.ids or ()]
    table = {"id": pa.array(ids, pa.string())} if ids else {}
    table |= {name: pa.ListArray.from_arrays(offsets, values) for name, values in flat.items()}
    return Dataset(pa.table(table), fingerprint=uuid.uuid4().hex)  # or it would pickle and hash the whole table


def likeliest_types(distribution: PredictiveDistribution) -> np.ndarray:
    """Among the types seen so far: the others all look alike, and choosing one would draw on later events."""
    history = distribution.history
    seen = history.past_types.counts + history.statistics.type_counts > 0
    seen[:, : len(distribution.model.config.labels or ())] = True
    chances = distribution.type_probabilities() * seen
    # Equals, within rounding, go to the one that appeared first.
    return (chances >= chances.max(1, keepdims=True) * (1 - 1e-5)).argmax(1)


def to_noise(prepared: PreparedInputs) -> np.ndarray:
    noise = np.full(max(prepared.streams.num_tokens - 1, 0), np.nan)
    for tokens, distribution in distributions(prepared):
        cumulative = distribution.cumulative(prepared.streams.gaps[tokens + 1, None])[:, 0]
        noise[tokens] = np.where(distribution.history.has_scale, cumulative, np.nan)
    return noise


def from_noise(prepared: PreparedInputs, noise: np.ndarray, start: float) -> np.ndarray:
    """Returns the times of the events whose marks `prepared` holds. Windows are cut as in `to_noise`."""
    if len(noise) and not prepared.statistics.longest:
        raise InputError("Noise has no time scale of its own. Supply context, or use a fine-tuned model.")
    if not (np.isfinite(noise) & (noise >= 0)).all():
        raise InputError("Noise must be finite and not negative.")
    whole = prepared.streams
    types, times = whole.types, np.zeros(len(noise) + 1)
    for step, value in enumerate(noise, start=1):
        streams = Streams.from_times(times[:step], types[:step], np.array([0, step]))
        values = None if whole.values is None else whole.values[:step]
        prepared.streams = replace(streams, values=values, origins=whole.origins)
        (encoded,) = prepared.encode(Pieces.last(prepared.streams, prepared.spec))
        times[step] = times[step - 1] + encoded.distribution.inverse(np.array([[value]]))[0, 0]
    return start + times
