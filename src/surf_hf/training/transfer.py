"""Starts one model from another's weights."""

import logging
from collections.abc import Collection, Iterable
from typing import Any

import torch
from torch import nn

from surf_hf.checkpoints import DEFAULT_CHECKPOINT
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.modeling.next_event.encoder import LabelEmbedding
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, default_checkpoint

logger = logging.getLogger(__name__)
# They share no weight with the next-event network. Each is trained by one kind of episode.
LOG_NETWORKS = {"horizon_network": "horizon", "count_network": "count"}


def network_of(weight_name: str) -> str:
    return LOG_NETWORKS.get(weight_name.partition(".")[0], "next_event")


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
    names = [name for name, network in LOG_NETWORKS.items() if network in random]
    copied = copy_log_networks(default_checkpoint(), model, names) if names else []
    left = set(random) - {LOG_NETWORKS[name] for name in copied}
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


def copy_log_networks(source: nn.Module, target: nn.Module, names: Iterable[str] = LOG_NETWORKS) -> list[str]:
    """Copy those of the networks that both models have, at one size, and say which they were."""
    copied = []
    for name in names:
        theirs, ours = getattr(source, name), getattr(target, name)
        if theirs is not None and ours is not None and _shapes(theirs) == _shapes(ours):
            ours.load_state_dict(theirs.state_dict())
            copied.append(name)
    return copied


def _shapes(network: nn.Module) -> dict[str, torch.Size]:
    return {name: weight.shape for name, weight in network.state_dict().items()}


def borrowed_record(model: nn.Module, networks: Collection[str], source: str) -> dict[str, Any] | None:
    """Returns what a training record says of the networks that came whole from another checkpoint, if any did."""
    parts = {network: getattr(model, name) for name, network in LOG_NETWORKS.items() if network in networks}
    sizes = {name: sum(map(torch.numel, part.parameters())) for name, part in parts.items() if part is not None}
    return {"from": source, "parameters": sizes} if sizes else None
