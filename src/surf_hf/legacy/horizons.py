"""The horizon network of format 2, which knows no timers and is not held to the count network's total."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import torch
from scipy import special
from torch import Tensor, nn

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.count.past_counts import PastCounts
from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.features.horizon.inputs import HorizonInputs
from surf_hf.features.horizon.segments import ENDS, LENGTHS, STARTS
from surf_hf.forecasting.count.group_counts import EVEN_LEVELS, CountDistributions
from surf_hf.forecasting.count.mean_values import RECENT_VALUES
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.id_batch import IdBatch
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, count_spreads, mean_if_any
from surf_hf.modeling.horizon.timer_layers import SHAPE_SIZES, Guesses
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.modeling.quantile_knots import knot_scores, quantiles_at
from surf_hf.reading import EventLog, Events


def _with_counted_paces(
    model: SurFPreTrainedModel, histories: IdSums, prediction: HorizonPrediction
) -> HorizonPrediction:
    """The times are already on the calendar's clock, so the count network reads them as plain numbers."""
    events = Events(times=histories.log.times, codes=np.zeros(len(histories.log.times), np.int8))
    inputs = PastCounts(events, -1.0, 0.0, None, has_calendar=False)
    roots = torch.from_numpy(CountDistributions.predict(model, inputs, 1, np.zeros_like(ENDS), ENDS).roots[0]).double()
    scores = knot_scores(roots)
    empty = torch.special.ndtr(torch.from_numpy(np.array([np.interp(1, row, scores, left=-9) for row in roots])))[
        :, None
    ]

    def counts_if_any(levels: torch.Tensor) -> torch.Tensor:
        """Spread over the half a unit on either side."""
        return quantiles_at(roots, empty + (1 - empty) * levels).clamp(min=1.001) ** 2 - 0.5

    means = counts_if_any(torch.from_numpy(EVEN_LEVELS)).round().mean(1).cummax(0).values + 1e-6
    # The inverse of `mean_if_any`.
    paces = means + torch.from_numpy(special.lambertw(-(means * (-means).exp()).numpy()).real)
    deviations = (counts_if_any(torch.special.ndtr(scores)) / means[:, None]).log()
    prediction = replace(
        prediction,
        paces=paces.nan_to_num().clamp(min=0).cummax(0).values[None],
        count_offsets=(deviations / count_spreads(means)[:, None])[None],
    )
    if histories.log.values is None:
        return prediction
    values = histories.log.values[-RECENT_VALUES:]
    variances = (values.var() / (values.mean() ** 2 + 1e-3) * (1 / means + 1 / len(values))).log1p()[:, None]
    middle = deviations[:, len(scores) // 2, None]
    spreads = scores.sign() * ((deviations - middle) ** 2 + variances * scores**2).sqrt()
    return replace(prediction, value_offsets=((middle + spreads - variances / 2) / VALUE_SPREAD)[None])


class TrustingInputs(HorizonInputs):
    @property
    def finished(self) -> np.ndarray:
        """Even where the log is too young to show that waits have stopped ending."""
        return self.silent_for_good


class SeparateBatch(IdBatch):
    def _most_if_any(self, waits: np.ndarray) -> np.ndarray:
        return np.full(waits.shape, np.inf)

    def type_shares(self, within: WithinHorizon, numbers: list[int], next_chances: np.ndarray | None) -> np.ndarray:
        """The first event's type is the next-event network's."""
        return (next_chances + super().type_shares(within, numbers, None)) / within.counts_if_any[:, None]

    def described(self, horizon: np.ndarray, chances: np.ndarray, counts_if_any: np.ndarray) -> WithinHorizon:
        shares = (self.spans(horizon[:, None]) - STARTS) / LENGTHS
        shares = shares.clip(0, np.where(STARTS[-1] > STARTS, 1, np.inf))
        counts = mean_if_any(torch.from_numpy((np.diff(self._paces) * shares).cumsum(1))).numpy()
        later = (np.diff(counts, prepend=1.0)[:, None] @ self.prediction.type_weights.numpy())[:, 0]
        return replace(super().described(horizon, chances, counts_if_any), type_weights=later)


class SeparateHorizons(Horizons):
    batch_class = SeparateBatch
    counted = None  # type: ignore[assignment]
    needs_waits = True

    def _clock(self, times: np.ndarray) -> CalendarClock | None:
        prepared = self.cutoff.prepared
        if len(self.cutoff.past) == 1 and prepared.learns_calendar:
            return CalendarClock.fit(np.r_[prepared.context.event_dates, self.cutoff.past.times], prepared.calendar)
        return prepared.statistics.clock

    def _predicted(self, ids: np.ndarray, rows: np.ndarray) -> Iterator[IdBatch]:
        for batch in super()._predicted(ids, rows):
            if len(self.scaled.wall) == 1:
                batch = replace(
                    batch, prediction=_with_counted_paces(self.cutoff.model, self.scaled.histories, batch.prediction)
                )
            yield batch

    def within(self, batch: IdBatch, horizon: np.ndarray, wait_chances: np.ndarray) -> WithinHorizon:
        own = batch.totals(horizon[:, None])[0][:, 0] if self.may_end else 1.0
        return batch.within(horizon, np.minimum(own, wait_chances))


def in_file_order(log: EventLog) -> tuple[EventLog, np.ndarray]:
    return log, np.arange(len(log))


class NoTimerLayers(nn.Module):
    def __init__(self, _size: int, _key_size: int) -> None:
        super().__init__()

    def places(self, _scores: Tensor) -> float:
        return 0.0

    def of_ids(self, _asked: Mapping[str, Tensor]) -> float:
        return 0.0

    of_segments = of_ids

    def forward(self, hidden: Tensor, _asked: Mapping[str, Tensor]) -> tuple[dict[str, Guesses], Tensor]:
        """Events are spread evenly within every segment."""
        even = [float(place == 0) for size in SHAPE_SIZES for place in range(size)]
        return {}, hidden.new_tensor(even, dtype=torch.float32).expand(*hidden.shape[:2], -1)
