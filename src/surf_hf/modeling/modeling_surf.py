"""The network: from packed inputs to the distributions of the next wait and type, and to the loss."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from transformers import PreTrainedModel

from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.head_features import NUM_VALUE_COMPONENTS
from surf_hf.features.next_event.packing import calendar_part
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.count.loss import count_loss
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.modeling.horizon.loss import horizon_loss, logs_of
from surf_hf.modeling.horizon.network import HorizonNetwork
from surf_hf.modeling.layers import AddedProjection
from surf_hf.modeling.next_event.encoder import Encoder, PackedRows
from surf_hf.modeling.next_event.loss import CalendarWaits, SurFOutput, gap_loss, time_losses, value_loss
from surf_hf.modeling.next_event.type_heads import TYPE_HEADS, IntensityTypeHead, TypeLogits
from surf_hf.modeling.next_event.waits import ClockChoice, WaitDistribution, WaitModel


class Prediction(NamedTuple):
    waits: WaitDistribution
    type_logits: TypeLogits


class SurFPreTrainedModel(PreTrainedModel):
    config_class = SurFConfig
    config: SurFConfig
    base_model_prefix = "surf"
    main_input_name = "token_features"
    accepts_loss_kwargs = False

    def __init__(self, config: SurFConfig) -> None:
        config.check()
        super().__init__(config)
        self.encoder = Encoder(config)
        self.wait_model = WaitModel(config)
        self.type_head = TYPE_HEADS[config.type_head](config)
        choose = config.format.choose
        self.clock_choice = choose(ClockChoice)(config)
        self.value_head = choose(AddedProjection)(config.hidden_size, NUM_VALUE_COMPONENTS, gain=0.1)
        self.horizon_network: HorizonNetwork | None = choose(HorizonNetwork)(config)
        self.count_network: CountNetwork | None = choose(CountNetwork)(config)
        self.memory: ContextStatistics | None = None  # of the fine-tuning data
        self.post_init()

    def _init_weights(self, module: nn.Module) -> None:
        if hasattr(module, "initialize"):
            module.initialize()  # type: ignore[operator]
        else:
            super()._init_weights(module)

    def encode(self, inputs: Mapping[str, Tensor], *, keep: bool = False) -> tuple[Tensor, Tensor, PackedRows]:
        """The targets' states for times and for types, and the rows, which `keep` their keys and values if asked."""
        config, type_ids = self.config, inputs["type_ids"]
        rows = PackedRows(inputs["segments"], type_ids, config.num_attention_heads, config.lookback, keep=keep)
        targets = inputs["is_target"].flatten().nonzero()[:, 0]
        states, refined = self.encoder(inputs["token_features"], type_ids, rows, targets)
        return states, refined, rows

    def predict_waits(
        self, states: Tensor, inputs: Mapping[str, Tensor], dtype: torch.dtype = torch.float32
    ) -> WaitDistribution:
        """After [positions, hidden] states. Times are computed in `dtype`, even under autocast."""
        with torch.autocast(states.device.type, enabled=False):
            states, head = states.to(dtype), self.type_head
            per_type = head.states_per_type(states, inputs) if isinstance(head, IntensityTypeHead) else None
            return self.wait_model(states, inputs, per_type)

    def predict(
        self, states: Tensor, refined: Tensor, inputs: Mapping[str, Tensor], dtype: torch.dtype = torch.float32
    ) -> Prediction:
        """The distributions of the wait on the wall clock, and of the type."""
        waits = self.predict_waits(states, inputs, dtype)
        if isinstance(self.type_head, IntensityTypeHead):
            return Prediction(waits, self.type_head(waits))
        return Prediction(waits, self.type_head(refined, inputs))

    def clock_logits(self, wall_states: Tensor, calendar_states: Tensor, evidence: Tensor) -> Tensor:
        """[positions] for the calendar's clock over the wall clock."""
        with torch.autocast(evidence.device.type, enabled=False):
            return self.clock_choice(wall_states, calendar_states, evidence)

    def value_weights(self, states: Tensor) -> Tensor:
        """[positions, components] for `NextValue`."""
        with torch.autocast(states.device.type, enabled=False):
            return self.value_head(states.float()).softmax(1)

    def forward(
        self,
        type_ids: Tensor | None = None,
        waits: Tensor | None = None,
        return_loss: bool = True,
        values: None = None,
        origin: None = None,
        **inputs: Tensor,
    ) -> SurFOutput:
        """The loss of a batch from `SurFCollator`, or of a pretraining batch for any of the three networks.

        Args:
            type_ids: [rows, length] the type of each packed event.
            waits: [targets] float64 time from each target to what followed it.
            return_loss: Tells `transformers.Trainer` that a loss needs no labels. It is always returned.
            values: Unused. It is named, like `origin`, so that `transformers.Trainer` hands it to the collator.
            inputs: The rest of the batch.
        """
        config, count = self.config, (inputs["next_types"] >= 0).sum()
        names = ("time_loss", "survival_loss", "type_loss", "gap_loss", "value_loss", "horizon_loss", "count_loss")
        parts = dict.fromkeys(names, torch.zeros((), device=count.device))
        if type_ids is not None and waits is not None:
            sums = self._next_event_losses({"type_ids": type_ids, "waits": waits, **inputs})
            parts |= {name: total / count.clamp(min=1) for name, total in sums.items()}
        with torch.autocast(count.device.type, enabled=False):
            if "id_set_sizes" in inputs and self.horizon_network is not None:
                losses = [horizon_loss(self.horizon_network(ids, examples), ids) for ids, examples in logs_of(inputs)]
                parts["horizon_loss"] = torch.stack(losses).mean()
            if "count_outcomes" in inputs and self.count_network is not None:
                parts["count_loss"] = count_loss(self.count_network(inputs), inputs)
        loss = (
            config.time_loss_weight * (parts["time_loss"] + parts["survival_loss"])
            + config.type_loss_weight * parts["type_loss"]
            + config.gap_loss_weight * parts["gap_loss"]
            + config.value_loss_weight * parts["value_loss"]
            + parts["horizon_loss"]
            + parts["count_loss"]
        )
        return SurFOutput(loss=loss, num_events=count, **parts)

    def _next_event_losses(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        states, refined, _ = self.encode(inputs)
        prediction, calendar = self.predict(states, refined, inputs), None
        if second := calendar_part(inputs):
            calendar_states = self.encode(second)[0]
            logits = self.clock_logits(states[inputs["has_calendar"]], calendar_states, second["evidence"])
            calendar = CalendarWaits(self.predict_waits(calendar_states, second), logits)
        with torch.autocast(states.device.type, enabled=False):
            time_loss, survival_loss = time_losses(prediction.waits, calendar, inputs)
            type_loss = nn.functional.cross_entropy(
                prediction.type_logits(inputs), inputs["next_types"].clamp(min=-1), ignore_index=-1, reduction="sum"
            )
            losses = {"time_loss": time_loss, "survival_loss": survival_loss, "type_loss": type_loss}
            if self.config.gap_loss_weight:
                losses["gap_loss"] = gap_loss(prediction.waits, inputs)
            if "value_densities" in inputs:
                losses["value_loss"] = value_loss(self.value_weights(states[inputs["has_value"]]), inputs)
        return losses


@contextmanager
def evaluating(model: SurFPreTrainedModel) -> Iterator[None]:
    """No gradients and no dropout, whatever mode the model was left in."""
    with eval_mode(model), torch.inference_mode():
        yield


@dataclass
class _Hold:
    were_training: list[nn.Module]
    users: int = 0


_holds: dict[nn.Module, _Hold] = {}
_lock = threading.Lock()


@contextmanager
def eval_mode(model: nn.Module) -> Iterator[None]:
    """The first to enter switches the mode, and the last to leave gives each part its own back."""
    with _lock:
        if model not in _holds:
            _holds[model] = _Hold([part for part in model.modules() if part.training] if model.training else [])
            for part in _holds[model].were_training:
                part.training = False
        hold = _holds[model]
        hold.users += 1
    try:
        yield
    finally:
        with _lock:
            hold.users -= 1
            if not hold.users:
                for part in _holds.pop(model).were_training:
                    part.training = True
