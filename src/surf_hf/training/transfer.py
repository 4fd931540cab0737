"""Starts one model from another's weights."""

import logging
from collections.abc import Collection
from typing import Any

import torch
from torch import nn

from surf_hf.checkpoints import DEFAULT_CHECKPOINT
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.modeling.next_event.encoder import LabelEmbedding
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, default_checkpoint

logger = logging.getLogger(__name__)
LOG_NETWORKS = ("horizon", "count")  # a model holds each as NAME_network, and the rest is the next-event network


def network_of(weight_name: str) -> str:
    return next((name for name in LOG_NETWORKS if weight_name.startswith(f"{name}_network.")), "next_event")


def log_networks_of(model: nn.Module) -> dict[str, nn.Module]:
    """Returns the horizon and count networks by name, where the model has them."""
    return {name: network for name in LOG_NETWORKS if (network := getattr(model, f"{name}_network")) is not None}


def random_networks_of(model: SurFCheckpointModel) -> set[str]:
    """Returns the networks that, by the model's record, have weights that no run has trained."""
    return set((model.training_record or {}).get("random_networks", ()))


def start_from(start: SurFCheckpointModel | None, model: SurFCheckpointModel) -> set[str]:
    """Copy the weights that fit, and say which networks still have random ones."""
    if start is None:
        return set(map(network_of, model.state_dict()))
    return set(map(network_of, copy_matching_weights(start, model))) | random_networks_of(start)


def borrow_networks(model: SurFCheckpointModel, random: Collection[str]) -> set[str]:
    """Replace these networks by the default checkpoint's where they fit. Warn of the others, and say which they are."""
    left = set(random)
    if left & set(LOG_NETWORKS):
        left -= copy_log_networks(default_checkpoint(), model, left)
    for network in sorted(left):
        why = "" if network == "next_event" else f", and that of {DEFAULT_CHECKPOINT} is of another format or size"
        logger.warning(
            "Warning: the %s network has random weights, so its forecasts mean nothing. No run has trained it%s.",
            network.replace("_", "-"),
            why,
        )
    return left


def copy_matching_weights(source: nn.Module, target: nn.Module) -> list[str]:
    """Copy every weight whose module is of the same kind and whose shape fits, and name the rest."""
    modules, wanted = dict(source.named_modules()), target.state_dict()

    def fits(name: str) -> bool:
        path = name.split(".")[:-1]
        owners = (".".join(path[: depth + 1]) for depth in range(len(path)))
        return all(type(modules[owner]) is type(target.get_submodule(owner)) for owner in owners)

    weights, older, newer = source.state_dict(), modules.get("count_network"), getattr(target, "count_network", None)
    if isinstance(newer, CountNetwork) and isinstance(older, CountNetwork) and type(older) is type(newer):
        weights |= {f"count_network.{name}": weight for name, weight in newer.weights_from(older).items()}
    left = target.load_state_dict(
        {name: w for name, w in weights.items() if name in wanted and w.shape == wanted[name].shape and fits(name)},
        strict=False,
    ).missing_keys
    for name, module in target.named_modules():
        # Labels keep their numbers when more are added; the last row is for unknown ones.
        if isinstance(module, LabelEmbedding) and f"{name}.weight" in weights and fits(f"{name}.weight"):
            known = weights[f"{name}.weight"][:-1]
            if known.shape[1] == module.weight.shape[1] and len(known) < len(module.weight):
                with torch.no_grad():
                    module.weight[: len(known)] = known
    return left


def copy_log_networks(source: nn.Module, target: nn.Module, names: Collection[str]) -> set[str]:
    """Copy those of the named networks that both models have, at one size, and say which they were."""
    theirs, ours = log_networks_of(source), log_networks_of(target)
    copied = {name for name in theirs.keys() & ours.keys() & set(names) if _shapes(theirs[name]) == _shapes(ours[name])}
    for name in copied:
        ours[name].load_state_dict(theirs[name].state_dict())
    return copied


def _shapes(network: nn.Module) -> dict[str, torch.Size]:
    return {name: weight.shape for name, weight in network.state_dict().items()}


def borrowed_record(model: nn.Module, networks: Collection[str], source: str) -> dict[str, Any] | None:
    """Returns what a training record says of the networks that came whole from another checkpoint, if any did."""
    parts = log_networks_of(model).items()
    sizes = {name: sum(map(torch.numel, part.parameters())) for name, part in parts if name in networks}
    return {"from": source, "parameters": sizes} if sizes else None
