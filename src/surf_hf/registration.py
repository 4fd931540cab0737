"""Tells transformers' Auto classes and pipelines about SurF when they are first imported, and no sooner."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import Any

from wrapt import register_post_import_hook

AUTO_CLASSES = {
    "AutoModel": ("model", "SurFForEventForecasting"),
    "AutoModelForSequenceClassification": ("classification", "SurFForSequenceClassification"),
}


def _config_class() -> Any:
    return import_module("surf_hf.modeling.configuration_surf").SurFConfig


class _ModelClassOnUse:
    """Stands in for a model's class, which cannot be imported while transformers is half-way through its own."""

    def __init__(self, module: str, name: str) -> None:
        self.config_class, self._place = _config_class(), (module, name)

    def __getattr__(self, attribute: str) -> Any:
        module, name = self._place
        return getattr(getattr(import_module(f"surf_hf.{module}"), name), attribute)


def _register_config(module: ModuleType) -> None:
    module.AutoConfig.register(_config_class().model_type, _config_class(), exist_ok=True)


def _register_model(module: ModuleType) -> None:
    for auto, place in AUTO_CLASSES.items():
        getattr(module, auto).register(_config_class(), _ModelClassOnUse(*place), exist_ok=True)


def register_with_transformers() -> None:
    register_post_import_hook(_register_config, "transformers.models.auto.configuration_auto")
    register_post_import_hook(_register_model, "transformers.models.auto.modeling_auto")
    register_post_import_hook(lambda _: import_module("surf_hf.pipeline"), "transformers.pipelines")
