"""The network: from packed inputs to the distributions of the next wait and type, and to the loss."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from transformers import PreTrainedModel
from transformers.utils import ModelOutput

from surf_hf.errors import InputError
from surf_hf.features.batches import calendar_part
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.head_features import NUM_VALUE_COMPONENTS
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.count.network import CountNetwork, count_loss
from surf_hf.modeling.horizon.loss import horizon_loss, logs_of
from surf_hf.modeling.horizon.network import HorizonNetwork
from surf_hf.modeling.layers import AddedProjection, by_sequence, places_of
from surf_hf.modeling.next_event.encoder import Encoder, PackedRows
from surf_hf.modeling.next_event.loss import LOSS_PARTS, SurFOutput, gap_loss, time_nll, value_loss
from surf_hf.modeling.next_event.type_heads import TYPE_HEADS, IntensityTypeHead, TypeLogits
from surf_hf.modeling.next_event.waits import ClockChoice, WaitDistribution, WaitModel

FOREIGN_INPUTS = ("input_ids", "inputs_embeds", "attention_mask", "position_ids", "head_mask", "labels")


class Prediction(NamedTuple):
    waits: WaitDistribution
    type_logits: TypeLogits


class SurFPreTrainedModel(PreTrainedModel):
    config_class = SurFConfig
    config: SurFConfig
    base_model_prefix = "surf"
    main_input_name = "token_features"
    accepts_loss_kwargs = False
    supports_gradient_checkpointing = True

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

    def encode(
        self, inputs: Mapping[str, Tensor], *, keep: bool = False, layer_inputs: list[Tensor] | None = None
    ) -> tuple[Tensor, Tensor, PackedRows]:
        """Returns the targets' states for times and for types, and the rows, which may `keep` their keys and values."""
        rows = PackedRows(inputs["segments"], inputs["type_ids"], self.config, keep=keep)
        targets = places_of(inputs["is_target"].flatten(), inputs["location"].shape[0])
        return *self.encoder(inputs["token_features"], inputs["type_ids"], rows, targets, layer_inputs), rows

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
        """Returns the logits of the calendar's clock over the wall clock, `[positions]`."""
        with torch.autocast(evidence.device.type, enabled=False):
            return self.clock_choice(wall_states, calendar_states, evidence)

    def value_weights(self, states: Tensor) -> Tensor:
        """Returns the weights of `NextValue`'s components, `[positions, components]`."""
        with torch.autocast(states.device.type, enabled=False):
            return self.value_head(states.float()).softmax(1)

    def forward(
        self,
        type_ids: Tensor | None = None,
        waits: Tensor | None = None,
        return_loss: bool = True,
        values: None = None,
        origin: None = None,
        output_hidden_states: bool | None = None,
        return_dict: bool | None = None,
        **inputs: Tensor,
    ) -> SurFOutput | tuple[Any, ...]:
        """Returns the loss and each event's outputs, for a batch from `SurFCollator`.

        A pretraining batch, for any of the three networks, gets only the losses.

        Args:
            type_ids: [rows, length] the type of each packed event.
            waits: [targets] float64 time from each target to what followed it.
            return_loss: Tells `transformers.Trainer` that a loss needs no labels. It is always returned.
            values: Unused. It is named, like `origin`, so that `transformers.Trainer` hands it to the collator.
            output_hidden_states: Also return the states before each layer.
            inputs: The rest of the batch. Options that SurF does not have, such as `output_attentions`, are refused.
        """
        check_batch(inputs, "next_types")
        config, count = self.config, (inputs["next_types"] >= 0).sum()
        layers = self._layer_list(output_hidden_states)
        by_event: dict[str, Any] = {}
        parts = dict.fromkeys(LOSS_PARTS, torch.zeros((), device=count.device))
        if type_ids is not None and waits is not None:
            sums, by_event = self._next_event_outputs({"type_ids": type_ids, "waits": waits, **inputs}, layers)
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
        return self._returned(SurFOutput(loss=loss, num_events=count, **by_event | parts), return_dict)

    def _layer_list(self, wanted: bool | None) -> list[Tensor] | None:
        return [] if (self.config.output_hidden_states if wanted is None else wanted) else None

    def _returned(self, output: ModelOutput, as_dict: bool | None) -> Any:
        return output if (self.config.return_dict if as_dict is None else as_dict) else output.to_tuple()

    def _next_event_outputs(
        self, inputs: Mapping[str, Tensor], layers: list[Tensor] | None
    ) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Returns the summed losses, and the outputs by event if the batch says how its events form sequences."""
        states, refined, _ = self.encode(inputs, layer_inputs=layers)
        prediction, calendar = self.predict(states, refined, inputs), None
        if second := calendar_part(inputs):
            calendar_states = self.encode(second)[0]
            dated = places_of(inputs["has_calendar"], calendar_states.shape[0])
            logits = self.clock_logits(states[dated], calendar_states, second["evidence"])
            calendar = self.predict_waits(calendar_states, second), logits
        with torch.autocast(states.device.type, enabled=False):
            nll, mark_logits = time_nll(prediction.waits, calendar, inputs), prediction.type_logits(inputs)
            types = inputs["next_types"].clamp(min=-1)
            losses = {
                "time_loss": torch.where(types >= 0, nll, 0.0).sum(),
                "survival_loss": torch.where(types >= 0, 0.0, nll).sum(),
                "type_loss": nn.functional.cross_entropy(mark_logits, types, ignore_index=-1, reduction="sum"),
            }
            if self.config.gap_loss_weight:
                losses["gap_loss"] = gap_loss(prediction.waits, inputs)
            if "value_densities" in inputs:
                valued = places_of(inputs["has_value"], inputs["value_densities"].shape[0])
                losses["value_loss"] = value_loss(self.value_weights(states[valued]), inputs)
        if (mask := inputs.get("event_mask")) is None:
            return losses, {}
        flat = {"last_hidden_state": states, "time_nll": nll, "mark_logits": mark_logits}
        hidden = None if layers is None else tuple(by_sequence(layer, mask) for layer in (*layers, states))
        return losses, {name: by_sequence(values, mask) for name, values in flat.items()} | {"hidden_states": hidden}


def check_batch(inputs: Mapping[str, Any], needed: str) -> None:
    """Refuses the options and inputs of other transformers models, which would otherwise be ignored."""
    for name, value in inputs.items():
        if value is not None and value is not False and (name in FOREIGN_INPUTS or not isinstance(value, Tensor)):
            advice = " Use SurFForSequenceClassification to learn labels." * (name == "labels")
            raise InputError(f"SurF does not support `{name}`. It takes a batch from SurFCollator.{advice}")
    if needed not in inputs:
        raise InputError(f"The batch has no `{needed}`. Make it with a SurFCollator for this model.")


_lock = threading.Lock()
_users: Counter[nn.Module] = Counter()
_were_training: dict[nn.Module, list[nn.Module]] = {}


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """No gradients and no dropout, whatever mode the model was left in.

    The first thread to enter switches the mode, and the last to leave gives each part its own back.
    """
    with _lock:
        if model not in _users:
            _were_training[model] = [part for part in model.modules() if part.training] if model.training else []
            for part in _were_training[model]:
                part.training = False
        _users[model] += 1
    try:
        with torch.inference_mode():
            yield
    finally:
        with _lock:
            _users[model] -= 1
            if not _users[model]:
                del _users[model]
                for part in _were_training.pop(model):
                    part.training = True
