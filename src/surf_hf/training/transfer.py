"""Starts one model from another's weights."""

from collections.abc import Iterable

import torch
from torch import nn

from surf_hf.modeling.next_event.encoder import LabelEmbedding

# They share no weight with the next-event network. Each is trained by one kind of episode.
LOG_NETWORKS = {"horizon_network": "horizon", "count_network": "count"}


def copy_matching_weights(source: nn.Module, target: nn.Module) -> None:
    """Copy every weight whose module is of the same kind and whose shape fits; the rest keep their own start."""
    modules, wanted = dict(source.named_modules()), target.state_dict()

    def fits(name: str) -> bool:
        path = name.split(".")[:-1]
        owners = (".".join(path[: depth + 1]) for depth in range(len(path)))
        return all(type(modules[owner]) is type(target.get_submodule(owner)) for owner in owners)

    weights = source.state_dict()
    target.load_state_dict(
        {name: w for name, w in weights.items() if name in wanted and w.shape == wanted[name].shape and fits(name)},
        strict=False,
    )
    for name, module in target.named_modules():
        # Labels keep their numbers when more are added; the last row is for unknown ones.
        if isinstance(module, LabelEmbedding) and f"{name}.weight" in weights and fits(f"{name}.weight"):
            known = weights[f"{name}.weight"][:-1]
            if known.shape[1] == module.weight.shape[1] and len(known) < len(module.weight):
                with torch.no_grad():
                    module.weight[: len(known)] = known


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
