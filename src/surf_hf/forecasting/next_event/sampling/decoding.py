"""Continues histories one event at a time. Their keys and values are cached once, and shared by all their paths."""

from __future__ import annotations

from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from surf_hf.features.batches import CONTEXT_SEGMENT
from surf_hf.features.next_event.event_features import event_features
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.forecasting.next_event.predictive_distribution import Encoding, PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import Encoded, EncodedRows, PreparedInputs
from surf_hf.modeling.modeling_surf import evaluating
from surf_hf.modeling.next_event.encoder import CONTEXT_LAG, CONVOLUTION_SIZE, attention_bias


class RolloutCache:
    """Attention for one new event a path. Each path's own events go in a ring as long as the lookback.

    The paths of a history share its past: the context's events, and then its own last ones.
    """

    def __init__(self, encoded: EncodedRows, owners: Tensor, lookback: int, max_steps: int) -> None:
        """`owners`, sorted, gives each path's history."""
        attention, inputs, segments = encoded.attention, encoded.inputs, encoded.inputs["segments"]
        self.lookback, self.steps, self.is_plain = lookback, 0, attention.is_plain
        row, last = inputs["is_target"].nonzero()[:, :, None].unbind(1)
        steps = torch.arange(max(min(lookback - 1, int(last.max()) + 1), CONVOLUTION_SIZE), device=row.device)
        own = (last - steps).clamp(min=0)
        exists = (segments[row, own] == segments[row, last]) & (last >= steps)
        context = (segments[0] == CONTEXT_SEGMENT).nonzero().T.expand(len(row), -1)
        columns = torch.cat([context, own], 1)
        self.past_keys, self.past_values = (  # [layers, histories, heads, events, head size]
            torch.stack([part[row, columns].transpose(1, 2) for part in parts])
            for parts in zip(*attention.keys_and_values, strict=True)
        )
        self.past_types = inputs["type_ids"][row, columns]  # [histories, events], like the lags from the last event
        self.past_lags = torch.cat([torch.zeros_like(context), torch.where(exists, steps, torch.inf)], 1)
        self.is_context = torch.arange(columns.shape[1], device=row.device) < context.shape[1]
        convolved, near = attention.convolution_inputs, slice(CONVOLUTION_SIZE - 1)
        if convolved is not None:
            convolved = (convolved[row, own[:, near]] * exists[:, near, None])[owners]
        self.convolution_inputs: Tensor | None = convolved  # [paths, CONVOLUTION_SIZE - 1, hidden] newest first

        layers, _, self.num_heads, _, size = self.past_keys.shape
        # The spare path keeps slots from lying a power of two apart, which is slow.
        rings = self.past_keys.new_empty(2, layers, min(lookback, max_steps), len(owners) + 1, self.num_heads, size)
        self.keys, self.values = rings[:, :, :, :-1]
        self.types = owners.new_empty(len(owners), lookback)
        self._arrange(owners)

    def _arrange(self, owners: Tensor) -> None:
        """Lay the paths out on a [histories, paths] grid, on which each history meets its queries in one product."""
        self.owners = owners
        histories, rows, counts = owners.unique_consecutive(return_inverse=True, return_counts=True)
        self.grid = (len(histories), int(counts.max()))
        self.shared_keys, self.shared_values = self.past_keys[:, histories], self.past_values[:, histories]
        self.shared_types, self.shared_lags, self.rows = self.past_types[owners], self.past_lags[histories], rows
        places = (
            rows * self.grid[1] + torch.arange(len(owners), device=owners.device) - (counts.cumsum(0) - counts)[rows]
        )
        self.places = None if len(owners) == self.grid[0] * self.grid[1] else places

    @torch.inference_mode()
    def keep(self, paths: Tensor) -> None:
        for ring in (self.keys, self.values):
            ring[:, : self.steps, : len(paths)] = ring[:, : self.steps, paths]
        self.keys, self.values = self.keys[:, :, : len(paths)], self.values[:, :, : len(paths)]
        self.types = self.types[paths]
        if self.convolution_inputs is not None:
            self.convolution_inputs = self.convolution_inputs[paths]
        self._arrange(self.owners[paths])

    def advance(self, type_ids: Tensor) -> None:
        """Make room for one more event on each path."""
        self.slot, self.steps = self.steps % self.lookback, self.steps + 1
        self.used = min(self.steps, self.lookback)
        self.types[:, self.slot] = type_ids

        is_context = self.is_context
        # Once the history is out of reach, only the context is left of the shared part.
        self.num_shared = len(is_context) if self.steps < self.lookback else int(is_context.sum())
        shared = slice(self.num_shared)
        shared_lags = torch.where(is_context[shared], CONTEXT_LAG, self.shared_lags[:, shared] + self.steps)
        own_lags = (self.slot - torch.arange(self.used, device=type_ids.device)) % self.lookback
        lags = torch.cat([shared_lags, own_lags.expand(len(shared_lags), -1)], 1)
        visible = (lags < self.lookback) | nn.functional.pad(is_context[shared], (0, self.used))
        same_type = torch.cat([self.shared_types[:, shared], self.types[:, : self.used]], 1) == type_ids[:, None]
        lags, visible = lags[self.rows], visible[self.rows]
        self.bias = attention_bias(lags, visible, same_type, self.num_heads, plain=self.is_plain)

    def _with_shared(self, per_path: Tensor, per_history: Tensor) -> Tensor:
        """Returns the product of `[paths, heads, a]` with the `[heads, a, b]` of each path's history."""
        if self.places is not None:
            grid = per_path.new_zeros(self.grid[0] * self.grid[1], *per_path.shape[1:])
            per_path = grid.index_copy_(0, self.places, per_path)
        product = (per_path.unflatten(0, self.grid).transpose(1, 2) @ per_history).transpose(1, 2).flatten(0, 1)
        return product if self.places is None else product[self.places]

    def attend(self, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        self.keys[layer, self.slot], self.values[layer, self.slot] = keys, values
        queries, scale, shared = queries.contiguous(), queries.shape[-1] ** -0.5, self.num_shared
        own_scores = (queries[:, :, None] @ self.keys[layer, : self.used].permute(1, 2, 3, 0))[:, :, 0]
        shared_scores = self._with_shared(queries, self.shared_keys[layer, :, :, :shared].mT)
        weights = self.bias.add(torch.cat([shared_scores, own_scores], 2), alpha=scale).softmax(2).to(values.dtype)
        own = (weights[:, :, None, shared:] @ self.values[layer, : self.used].permute(1, 2, 0, 3))[:, :, 0]
        return own + self._with_shared(weights[..., :shared], self.shared_values[layer, :, :, :shared])

    def lagged(self, inputs: Tensor) -> list[Tensor]:
        earlier = self.convolution_inputs
        assert earlier is not None
        self.convolution_inputs = torch.cat([inputs[:, None], earlier[:, :-1]], 1)
        return list(earlier.unbind(1))


class Decoder:
    """Paths that branch from encoded histories. `owners`, sorted, gives each path's place in `encoded`."""

    def __init__(self, prepared: PreparedInputs, encoded: Encoded, owners: np.ndarray, max_steps: int) -> None:
        self.prepared, self.statistics, self.lasts = prepared, encoded.history.statistics, encoded.packed.targets
        spec, self._tensor = prepared.spec, partial(torch.as_tensor, device=prepared.model.device)
        # One of each for the wall clock, and then for the calendar's if there is one.
        self.recent = [spec.recent(rows.streams, rows.packed.targets).take(owners) for rows in encoded.by_clock]
        self.caches = [RolloutCache(rows, self._tensor(owners), spec.lookback, max_steps) for rows in encoded.by_clock]

    def keep(self, paths: np.ndarray) -> None:
        self.recent = [recent.take(paths) for recent in self.recent]
        for cache in self.caches:
            cache.keep(self._tensor(paths))

    def append(self, gaps: np.ndarray, types: np.ndarray, values: np.ndarray | None = None) -> PredictiveDistribution:
        """Add one event to each path, and look ahead from it."""
        prepared, clock, times = self.prepared, self.statistics.clock, self.recent[0].times
        is_lone = len(prepared.streams) == 1 and prepared.folds_histories
        if is_lone and self.caches[0].steps == prepared.spec.lookback // 2:
            # The real events are passing out of reach. Without them in the statistics, paths would learn only from
            # themselves, and drift.
            self.statistics = prepared.statistics_with(prepared.past_before(int(self.lasts[0]) + 1), clock)
        clocks = [(gaps, self.statistics)]
        if clock is not None and self.statistics.on_calendar is not None and times is not None:
            clocks.append((clock.elapsed(times, gaps), self.statistics.on_calendar))
        encodings, type_ids = [], self._tensor(types)
        for number, (elapsed, statistics) in enumerate(clocks):
            self.recent[number] = self.recent[number].after(elapsed, types, values)
            history = NormalisedHistory.of(self.recent[number], statistics)
            features = self._tensor(event_features(history, prepared.spec, on_calendar=number > 0))
            with evaluating(prepared.model):
                self.caches[number].advance(type_ids)
                encodings.append(Encoding(history, prepared.model.encoder(features, type_ids, self.caches[number])))
        return PredictiveDistribution.of(prepared.model, encodings)
