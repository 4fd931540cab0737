"""The network: from packed inputs to the distributions of the next wait and type, and to the loss."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn
from transformers import PreTrainedModel

from surf_hf.features.context_statistics import ContextStatistics
from surf_hf.modeling.attention import PackedRows
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.encoder import Encoder
from surf_hf.modeling.loss import SurFOutput, surf_loss
from surf_hf.modeling.type_heads import TYPE_HEADS, IntensityTypeHead, TypeLogits
from surf_hf.modeling.waits import WaitDistribution, WaitModel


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
        states, refined = self.encoder(inputs["token_features"], type_ids, rows)
        targets = inputs["is_target"].flatten().nonzero()[:, 0]
        picked = states.flatten(0, 1).index_select(0, targets)
        return picked, picked if refined is states else refined.flatten(0, 1).index_select(0, targets), rows

    def predict(
        self, states: Tensor, refined: Tensor, inputs: Mapping[str, Tensor], dtype: torch.dtype = torch.float32
    ) -> Prediction:
        """The distributions after [positions, hidden] states. Times are computed in `dtype`, even under autocast."""
        with torch.autocast(states.device.type, enabled=False):
            if isinstance(self.type_head, IntensityTypeHead):
                per_type = self.type_head.states_per_type(states.to(dtype), inputs)
                waits = self.wait_model(states.to(dtype), inputs, per_type)
                return Prediction(waits, self.type_head(waits))
            waits = self.wait_model(states.to(dtype), inputs)
        return Prediction(waits, self.type_head(refined, inputs))

    def forward(self, type_ids: Tensor, waits: Tensor, return_loss: bool = True, **inputs: Tensor) -> SurFOutput:
        """The loss of a batch from `SurFCollator`.

        Args:
            type_ids: [rows, length] the type of each packed event.
            waits: [targets] float64 time from each target to what followed it.
            return_loss: Tells `transformers.Trainer` that a loss needs no labels. It is always returned.
            inputs: The rest of the batch.
        """
        inputs = {"type_ids": type_ids, "waits": waits, **inputs}
        states, refined, _ = self.encode(inputs)
        prediction = self.predict(states, refined, inputs)
        with torch.autocast(states.device.type, enabled=False):
            return surf_loss(self.config, prediction.waits, prediction.type_logits(inputs), inputs)


@contextmanager
def evaluating(model: SurFPreTrainedModel) -> Iterator[None]:
    """No gradients and no dropout, whatever mode the model was left in."""
    was_training = model.training
    if was_training:
        model.eval()
    try:
        with torch.inference_mode():
            yield
    finally:
        if was_training:
            model.train()
