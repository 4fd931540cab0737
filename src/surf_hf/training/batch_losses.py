"""Passes over batches, for a gradient and for validation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

import torch
from torch import nn

from surf_hf.features.batches import Arrays, to_tensors
from surf_hf.modeling.eval_mode import eval_mode
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.training.accelerators import AnyAccelerator

PARTS = ("loss", "time_loss", "survival_loss", "type_loss", "gap_loss", "value_loss", "horizon_loss", "count_loss")


def accumulate_gradients(model: nn.Module, batches: Sequence[Arrays], accelerator: AnyAccelerator) -> dict[str, float]:
    """Backpropagate the loss per event of the global batch, of which `batches` is this process's share.

    Returns the global loss, its parts and `events`.
    """
    counts = [int((batch["next_types"] >= 0).sum()) for batch in batches]
    events = int(accelerator.reduce(torch.tensor(sum(counts), device=accelerator.device), "sum"))
    parts = torch.zeros(len(PARTS), device=accelerator.device)
    for number, (batch, count) in enumerate(zip(batches, counts, strict=True)):
        with accelerator.no_sync(model) if number < len(batches) - 1 else nullcontext():
            output = model(**to_tensors(batch, accelerator.device))
            share = max(count, 1) / max(events, 1)
            # Accelerate averages over processes and accumulation steps; shares of the events replace both.
            undo = accelerator.num_processes * accelerator.gradient_accumulation_steps
            accelerator.backward(output["loss"] * share * undo)
        parts += torch.stack([output[name].detach() for name in PARTS]) * share
    return dict(zip(PARTS, accelerator.reduce(parts, "sum").tolist(), strict=True)) | {"events": events}


@torch.no_grad()
def validation_loss(model: SurFPreTrainedModel, batches: Sequence[Arrays]) -> dict[str, float]:
    """The loss and its parts per event, with `nll`, the unweighted joint negative log-likelihood."""
    with eval_mode(model):
        outputs = [model(**to_tensors(batch, model.device)) for batch in batches]
    events = max(sum(int(output["num_events"]) for output in outputs), 1)
    means = {name: sum(float(o[name]) * max(int(o["num_events"]), 1) for o in outputs) / events for name in PARTS}
    return means | {"nll": means["time_loss"] + means["survival_loss"] + means["type_loss"]}
