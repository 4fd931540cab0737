"""Checks the weights of a model whose class may have added layers of its own."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.serialization.checks import weights_fault

OWN_ARCHITECTURE = "SurFForEventForecasting"


def saving_subclass(config: SurFConfig) -> str | None:
    """The name of the class that saved this config, unless it is the package's own."""
    return next((name for name in config.architectures or () if name != OWN_ARCHITECTURE), None)


def empty_weights(model_class: type[SurFPreTrainedModel], config: SurFConfig) -> dict[str, Tensor]:
    """The names and shapes of a model's weights, with no values."""
    with torch.device("meta"):
        return model_class(config).state_dict()


def extended_weights_fault(
    weights: Mapping[str, Tensor], config: SurFConfig, expected: Mapping[str, Tensor], *, may_lack_added: bool = False
) -> str | None:
    """Like `weights_fault`, but those of the `expected` weights that SurF itself lacks are welcome."""
    added = expected.keys() - empty_weights(SurFPreTrainedModel, config).keys()
    for name in sorted(added):
        if name not in weights:
            if not may_lack_added:
                return f"it lacks the weight {name}, which its class adds"
        elif weights[name].shape != expected[name].shape:
            shape, needed = list(weights[name].shape), list(expected[name].shape)
            return f"the weight {name} has shape {shape}, but its class needs {needed}"
        elif weights[name].isnan().any():
            return f"the weight {name} is not finite"
    return weights_fault({name: weight for name, weight in weights.items() if name not in added}, config)
