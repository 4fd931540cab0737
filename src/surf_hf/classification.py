"""Classifies whole sequences of events, from the pretrained encoder."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from transformers import AutoModelForSequenceClassification
from transformers.loss.loss_utils import ForSequenceClassificationLoss
from transformers.modeling_outputs import SequenceClassifierOutput

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, by_sequence
from surf_hf.modeling.modeling_surf import check_batch
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel


class SurFForSequenceClassification(SurFCheckpointModel):
    """The next-event encoder with a new head, which gives a class or a number for each sequence.

    The head reads the last event's state, the mean of all states, and the silence up to the sequence's `end` if it has
    one. `from_pretrained(name, num_labels=...)` takes the encoder of any checkpoint. Batches come from `SurFCollator`.
    """

    classifies_sequences = True

    def __init__(self, config: SurFConfig) -> None:
        super().__init__(config)
        for name in [name for name, _ in self.named_children() if name != "encoder"]:
            delattr(self, name)
        size = config.hidden_size
        self.pooler = Projection(2 * size, size, gain=0.5)
        self.silence_embedding = Projection(2, size)
        self.dropout = nn.Dropout(config.dropout)
        self.classifier = Projection(size, config.num_labels or 2, gain=0.1)
        self.post_init()

    def forward(  # type: ignore[override]
        self,
        type_ids: Tensor,
        waits: Tensor,
        labels: Tensor | None = None,
        values: None = None,
        origin: None = None,
        output_hidden_states: bool | None = None,
        return_dict: bool | None = None,
        **inputs: Tensor,
    ) -> SequenceClassifierOutput | tuple[Tensor, ...]:
        """Returns the `logits`, `[batch, num_labels]`, and with `labels` the loss of `config.problem_type`.

        The other arguments are those of `SurFForEventForecasting.forward`.
        """
        check_batch(inputs, "event_mask")
        mask, layers = inputs["event_mask"], self._layer_list(output_hidden_states)
        flat = self.encode(inputs | {"type_ids": type_ids}, layer_inputs=layers)[1]
        states, lengths = by_sequence(flat, mask), mask.sum(1)
        lasts = lengths.cumsum(0) - 1
        pooled = torch.cat([flat[lasts], states.sum(1) / lengths[:, None]], 1)

        # In the sequence's own typical gaps, so that the unit of time does not matter.
        silence = (waits[lasts] / inputs["location"][lasts].exp()).log1p()
        silence = torch.stack([~silence.isnan(), silence.nan_to_num().asinh()], 1).to(flat.dtype)
        logits = self.classifier(
            self.dropout(nn.functional.silu(self.pooler(pooled) + self.silence_embedding(silence)))
        )

        loss = None
        if labels is not None:
            labels = labels.float() if labels.is_floating_point() or labels.ndim > 1 or logits.shape[1] == 1 else labels
            loss = ForSequenceClassificationLoss(labels, logits.float(), self.config)
        hidden = None if layers is None else (*(by_sequence(layer, mask) for layer in layers), states)
        return self._returned(SequenceClassifierOutput(loss, logits, hidden), return_dict)  # type: ignore[arg-type]


AutoModelForSequenceClassification.register(SurFConfig, SurFForSequenceClassification, exist_ok=True)
